import re
import signal
import subprocess

import psutil
import pytest

from stream_pace.host.processes import any_port
from tests.harness.commands import COMMAND, Process, get, json_lines, run
from tests.harness.needs import need_command


@pytest.fixture
def start(tmp_path):
    started = []

    def start(*arguments, port=None, env=None):
        started.append(Process([*COMMAND, *arguments], tmp_path / "log", port, env))
        return started[-1]

    yield start
    for process in started:
        process.popen.terminate()
        process.exit_code()


def test_demo_on_movielens_goes_through_kafka(movielens, quick_java):
    done = run("demo", movielens, "--exit", "--json")
    (report,) = json_lines(done.stdout)
    assert "Kafka is at 127.0.0.1" in done.stderr
    assert report["items"] == 100_836
    assert 0.03 < report["max_relative_regret"] < 0.05


@pytest.mark.parametrize(
    ("moment", "code"), [("Kafka is at", 130), ("Replaying", 0), ("Press Ctrl-C", 0)]
)
def test_ctrl_c_leaves_no_process_behind(start, quick_java, moment, code):
    demo = start("demo", "--items", 500, "--duration", 60 if moment == "Replaying" else 1)
    demo.wait_for_log(moment)
    parent = psutil.Process(demo.popen.pid)
    demo.wait_for(lambda: len(parent.children()) == 4, "broker, worker, front and monitor run")
    children = parent.children()
    if moment == "Press Ctrl-C":
        command = re.search("To ask for a decision: (.*)", demo.log)[1]
        need_command("curl")
        answer = subprocess.check_output(f"{command} --noproxy '*'", shell=True)
        assert json_lines(answer)[0]["seq"] == 501
    demo.signal(signal.SIGINT)
    assert demo.exit_code() == code
    assert not [child for child in children if child.is_running()]
    assert "made-up data" in demo.log
    assert "Traceback" not in demo.log


def test_with_no_java_it_says_so_and_gives_the_same_report_and_metrics(start):
    port = any_port()
    demo = start(
        "demo",
        "--json",
        "--duration",
        2,
        "--metrics-port",
        port,
        port=port,
        env={"PATH": "", "JAVA_HOME": ""},
    )
    demo.wait_for_log("Press Ctrl-C")
    (report,) = json_lines(re.search(r"^\{.*", demo.log, re.M)[0])
    (simulated,) = json_lines(run("simulate", "synthetic:notifications", "--json").stdout)
    assert "WITHOUT Kafka" in demo.log
    assert report["max_relative_regret"] == pytest.approx(simulated["max_relative_regret"])
    assert demo.metric("items_decided_total") == 41_072
    assert "stream_pace_fairness_max_relative_regret" in get(port, "/metrics")[1]


def test_demo_on_the_broker_command_leaves_a_real_app_alone(start, quick_java, tmp_path):
    address = f"127.0.0.1:{any_port()}"
    broker = start("broker", "--port", address.partition(":")[2], "--data-dir", tmp_path / "é d")
    broker.wait_for_log(f"ready {address}\n")
    done = run("demo", "-b", address, "--items", 300, "--exit", env={"STREAM_PACE_APP": "real"})
    assert re.search(r"like .*\d%", done.stdout)
    assert "has no topic real.items" in run("status", "-b", address, "--app", "real", code=1).stderr
    (java,) = psutil.Process(broker.popen.pid).children()
    broker.stop()
    assert not java.is_running()
