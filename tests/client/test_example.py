import json
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from stream_pace.host.processes import any_port
from tests.harness.commands import Process, get
from tests.harness.needs import ROOT
from tests.harness.reference import AGENTS


def start_service(app, *flags):
    port = any_port()
    command = [sys.executable, ROOT / "examples" / "notification_service.py", port, *flags]
    service = Process(command, app.folder / "service.log", port, app.connection.variables())
    app.processes.append(service)
    service.wait_for(lambda: get(port, "/")[0], "it listens")
    return service


def test_the_example_service_picks_a_notification_for_each_request(app):
    worker = app.create({"m": {"agents": AGENTS}}).worker().wait_until_ready()
    service = start_service(app)
    port = service.port

    def ask(user):
        status, text = get(port, f"/notification?user={user}&like=0.6&digest=0.2")
        assert status == 200, text
        return json.loads(text)

    with ThreadPoolExecutor(20) as threads:
        answers = list(threads.map(ask, range(90)))
    assert [answer["user"] for answer in answers] == [str(user) for user in range(90)]
    assert [answer["notification"] for answer in answers].count("digest") == 60  # Weights 1 and 2.
    status, text = get(port, "/notification?lik=1")
    assert (status, json.loads(text)["reason"]) == (400, "unknown_agent")
    worker.stop()
    assert get(port, "/notification?like=1")[0] == 503
    service.stop()


def test_it_sends_less_under_a_reserve_price_and_once_per_user_and_window(app):
    app.create({}).worker(markets=ROOT / "examples" / "sending_less.toml").wait_until_ready()
    service = start_service(app, "--reserve", "--window", 3_600)
    for user in range(100):
        for scores in ("like=0.6&story_daily_digest=0.01", "like=0.2&story_daily_digest=0.4"):
            assert get(service.port, f"/chance?user={user}&{scores}")[0] == 202
    assert get(service.port, "/chance?like=much")[0] == 400
    service.stop()
    answers = [json.loads(line) for line in service.log.splitlines() if line.startswith("{")]
    sent = Counter(answer["notification"] for answer in answers)
    assert sent == {"like": 10, "story_daily_digest": 20, None: 70}
    highest = {"like": 0.6, "story_daily_digest": 0.4, "nobody": 1}
    assert [decision["values"] for decision in app.decisions()] == [highest] * 100
