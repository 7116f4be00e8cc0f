"""MkDocs hooks: the site's pages that are not files in docs/."""

import re
import runpy
from pathlib import Path

from mkdocs.structure.files import File

HERE = Path(__file__).parent
_API_OPENING = """# Python API

Import these from `stream_pace`, apart from `simulate` and `read_source`, which are in
`stream_pace.replay`. The classes that only calls return need no import. The clients' examples
assume a worker with one market, `notifications`, whose agents are `like` and `digest`.
"""


def on_files(files, config):
    readme = (HERE.parents[1] / "README.md").read_text()
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    files.append(File.generated(config, "api.md", content=_api()))


def on_page_markdown(markdown, **_):
    """The site has no source files, so a link to one becomes its name."""
    return re.sub(r"\[([^]]+)\]\(\.\./[^)]+\)", r"\1", markdown)


def _api():
    public = runpy.run_path(str(HERE / "public.py"))
    parts = [_API_OPENING]
    for title, entries in public["SECTIONS"].items():
        parts.append(f"## {title}\n")
        for entry in entries:
            # In the repository, replay is a top-level folder.
            module = entry.__module__.replace("stream_pace.replay", "replay")
            members = public["MEMBERS"].get(entry.__name__, [])
            options = f"    options: {{heading_level: 3, members: {members}}}"
            parts.append(f"::: {module}.{entry.__name__}\n{options}\n")
    return "\n".join(parts)
