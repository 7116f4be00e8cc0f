"""An earlier release, installed from this clone's history, to run beside the present code."""

import os
import subprocess
import sys

from stream_pace.host.cache import cache_folder, cached
from tests.harness.needs import ROOT

COMMITS = {"0.1.0": "50f519e", "0.2.0": "97da2ad"}


class Release:
    """It is kept in the cache folder, and so is the code that it compiles."""

    def __init__(self, version):
        self.commit = COMMITS[version]
        self._entry = f"release-{self.commit}-{sys.implementation.cache_tag}"
        self.folder = cache_folder() / self._entry
        self.command = [sys.executable, "-P", "-m", "stream_pace"]
        self.env = {"PYTHONPATH": self.folder / "site"}

    def install(self):
        """Returns whether this clone has the release's commit."""
        archive = subprocess.run(["git", "archive", self.commit], cwd=ROOT, capture_output=True)

        def fill(folder):
            (source := folder / "source").mkdir(parents=True)
            subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
            pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps"]
            subprocess.run([*pip, "--target", folder / "site", source], check=True)
            # It compiles now, and not in each of several processes while a test's load runs.
            subprocess.run(
                [*self.command, "simulate", "synthetic:starvation"],
                env=os.environ | {"PYTHONPATH": folder / "site"},
                capture_output=True,
                check=True,
            )

        if archive.returncode == 0:
            cached(self._entry, fill, lambda folder: (folder / "site" / "stream_pace").is_dir())
        return archive.returncode == 0

    def start(self, app, *arguments, port=None):
        return app.start(*arguments, port=port, command=self.command, env=self.env)
