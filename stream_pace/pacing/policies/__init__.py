"""The policies, one per file, and the names by which a market chooses one."""

from stream_pace.pacing.policies import (
    adaptive,
    constrained,
    greedy,
    pace,
    proportional,
    seeded,
    set_aside,
)
from stream_pace.pacing.policy import Policy

POLICIES: dict[str, type[Policy]] = {
    "pace": pace.Pace,
    "seeded": seeded.Seeded,
    "set-aside": set_aside.SetAside,
    "constrained": constrained.Constrained,
    "greedy": greedy.Greedy,
    "proportional": proportional.Proportional,
    "adaptive": adaptive.Adaptive,
}
