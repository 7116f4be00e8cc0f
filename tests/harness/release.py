"""An earlier release, installed from this clone's history, to run beside the present code."""

import subprocess
import sys

from tests.harness.needs import ROOT

COMMITS = {"0.1.0": "50f519e", "0.2.0": "97da2ad"}


class Release:
    def __init__(self, folder, version="0.1.0"):
        self.folder = folder
        self.commit = COMMITS[version]
        self.command = [sys.executable, "-P", "-m", "stream_pace"]
        self.env = {"PYTHONPATH": folder / "site"}

    def install(self):
        """Returns whether this clone has the release's commit."""
        source = self.folder / "source"
        source.mkdir(parents=True, exist_ok=True)
        archive = subprocess.run(["git", "archive", self.commit], cwd=ROOT, capture_output=True)
        if archive.returncode == 0:
            subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
            pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--upgrade"]
            subprocess.run([*pip, "--target", self.env["PYTHONPATH"], source], check=True)
        return archive.returncode == 0

    def start(self, app, *arguments, port=None):
        return app.start(*arguments, port=port, command=self.command, env=self.env)
