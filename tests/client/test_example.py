import json
import sys
from concurrent.futures import ThreadPoolExecutor

from stream_pace.host.processes import any_port
from tests.harness.commands import Process, get
from tests.harness.needs import ROOT
from tests.harness.reference import AGENTS


def test_the_example_service_picks_a_notification_for_each_request(app):
    worker = app.create({"m": {"agents": AGENTS}}).worker().wait_until_ready()
    port = any_port()
    command = [sys.executable, ROOT / "examples" / "notification_service.py", port]
    service = Process(command, app.folder / "service.log", env=app.connection.variables())
    app.processes.append(service)
    service.wait_for(lambda: get(port, "/")[0], "it listens")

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
