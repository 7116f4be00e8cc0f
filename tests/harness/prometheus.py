"""A real Prometheus on loopback, with the shipped rules."""

import json
import re
from urllib.parse import urlencode

import yaml

from stream_pace.host.processes import any_port
from tests.harness.commands import Process, get
from tests.harness.needs import ROOT, need_command

RULES = ROOT / "monitoring" / "prometheus" / "alerts.yml"
_SECONDS = {"s": 1, "m": 60, "h": 3_600}


class Prometheus(Process):
    """Every duration in the rules is divided by ``speed``."""

    def __init__(self, folder, config, speed=1):
        def scaled(match):
            return f"{int(match[1]) * _SECONDS[match[2]] * 1_000 // speed}ms"

        (folder / "alerts.yml").write_text(re.sub(r"\b(\d+)([smh])\b", scaled, RULES.read_text()))
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        port = any_port()
        flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/tsdb"]
        flags.append(f"--web.listen-address=127.0.0.1:{port}")
        super().__init__([need_command("prometheus"), *flags], folder / "prometheus.log", port)
        self.wait_for(lambda: get(port, "/-/ready")[0] == 200, "Prometheus is ready")

    @classmethod
    def watching(cls, app, workers, monitors, speed):
        config = {
            "global": {"scrape_interval": "500ms", "evaluation_interval": "500ms"},
            "rule_files": ["alerts.yml"],
            "scrape_configs": [
                {
                    "job_name": f"stream-pace-{job}",
                    "static_configs": [{"targets": [f"127.0.0.1:{p.port}" for p in processes]}],
                }
                for job, processes in {"worker": workers, "monitor": monitors}.items()
            ],
        }
        app.processes.append(started := cls(app.folder, config, speed))
        started.wait_for(lambda: started.query("min(up) == 1"), "all are scraped")
        return started

    def query(self, expression):
        status, text = get(self.port, "/api/v1/query?" + urlencode({"query": expression}))
        assert status == 200, text
        return json.loads(text)["data"]["result"]

    def firing(self):
        """Each firing alert's labels and annotations, by its name without the prefix."""
        alerts = json.loads(get(self.port, "/api/v1/alerts")[1])["data"]["alerts"]
        return {
            alert["labels"]["alertname"].removeprefix("StreamPace"): alert["labels"]
            | alert["annotations"]
            for alert in alerts
            if alert["state"] == "firing"
        }

    def ever_fired(self):
        found = self.query('count_over_time(ALERTS{alertstate="firing"}[1h])')
        return {series["metric"]["alertname"].removeprefix("StreamPace") for series in found}
