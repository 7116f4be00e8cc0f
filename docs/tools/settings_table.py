"""Write the reference's table of settings from their declarations."""

import json
import re
from pathlib import Path

from stream_pace.pacing.definition import SETTINGS
from stream_pace.pacing.policies import POLICIES

REFERENCE = Path(__file__).parents[1] / "reference.md"
_HEADER = "| setting | policy | default | meaning |\n|---|---|---|---|\n"


def table():
    declared = [("any", SETTINGS)]
    declared += [(f"`{name}`", policy.SETTINGS) for name, policy in POLICIES.items()]
    return _HEADER + "".join(
        f"| `{key}` | {policy} | {_default(setting)} | {setting.description} |\n"
        for policy, settings in declared
        for key, setting in settings.items()
    )


def _default(setting):
    if setting.is_required:
        return "required"
    return "unset" if setting.default is None else f"`{json.dumps(setting.default)}`"


if __name__ == "__main__":
    rows = re.escape(_HEADER) + r"(\|.*\n)*"
    REFERENCE.write_text(re.sub(rows, lambda _: table(), REFERENCE.read_text()))
