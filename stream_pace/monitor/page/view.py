"""What the page shows, as JSON, and the routes that serve it."""

import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from stream_pace.fairness.report import Report, spread_caveats
from stream_pace.host.listener import Answer, Route
from stream_pace.monitor.standing import HISTORY_POINTS, Standing
from stream_pace.monitor.verdicts import Verdict
from stream_pace.pacing.floors import floor_warning

_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
#: Of one market, the page lists this many agents, the worst off first.
_MAX_AGENTS = 100


@dataclass
class Pipeline:
    """The time, items decided per second, and lag in offsets, at each of the last reports."""

    history: deque[tuple[float, float, int]] = field(
        default_factory=lambda: deque(maxlen=HISTORY_POINTS)
    )
    _last: tuple[float, int] | None = None

    def observe(self, decided: int, lag: int) -> None:
        now = time.monotonic()
        if self._last:
            rate = max(decided - self._last[1], 0) / (now - self._last[0])
            self.history.append((time.time(), rate, lag))
        self._last = now, decided


@dataclass(frozen=True)
class View:
    title: str
    interval_seconds: float
    standings: Callable[[], Mapping[str, Standing]]
    pipeline: Pipeline
    #: What is wrong with the monitor itself, or with the decisions that it reads, in sentences.
    warnings: Callable[[], list[str]] = list

    def routes(self) -> dict[str, Route]:
        def static(name: str, content_type: str) -> Route:
            answer = Answer(200, Path(__file__).with_name(name).read_bytes(), content_type)
            return lambda _: answer

        def data(query: Mapping[str, str]) -> Answer:
            content = msgspec.json.encode(self.overview(query.get("market")))
            return Answer(200, content, "application/json")

        return {path: static(*file) for path, file in _FILES.items()} | {"/page.json": data}

    def overview(self, chosen: str | None) -> dict[str, Any]:
        """Every market, worst first, and the detail of the chosen one or else the worst."""
        standings = self.standings()
        now = time.time()
        ranked = sorted(standings, key=lambda name: (-standings[name].trouble.max(), name))
        chosen = chosen if chosen in standings else next(iter(ranked), None)
        age = max((now - each.checked_at for each in standings.values()), default=None)
        solving = sum(s.solve_seconds for e in standings.values() for s in e.solved.values())
        return {
            "title": self.title,
            "age_seconds": age,
            "is_stale": age is not None and age > 3 * (self.interval_seconds + solving) + 5,
            "poll_seconds": min(max(self.interval_seconds, 1), 5),
            "warnings": self.warnings(),
            "pipeline": list(self.pipeline.history),
            "markets": [_summary(standings[name]) for name in ranked],
            "market": None if chosen is None else _detail(standings[chosen]),
        }


def _summary(standing: Standing) -> dict[str, Any]:
    report = standing.judged
    return {
        "name": report.market,
        "items": report.last_seq,
        "regret": float(np.fmax.reduce(standing.judgement.regrets)),
        "state": Verdict(standing.judgement.verdicts.max()).label,
        "agent": standing.definition.names[np.argmax(standing.trouble)],
    }


def _floors(report: Report) -> dict[str, Any]:
    if report.floored_values is None:
        return {}
    return {
        "floored_values": sum(report.floored_values.values()),
        "floor_warning": floor_warning(report.all_floored) if report.all_floored else None,
    }


def _detail(standing: Standing) -> dict[str, Any]:
    report = standing.judged
    names = standing.definition.names
    worst = np.argsort(-standing.trouble, kind="stable")[:_MAX_AGENTS].tolist()
    return {
        "report": msgspec.structs.replace(report, agents={}, floored_values=None, all_floored=None),
        **_floors(report),
        **({"caveats": [*spread_caveats(report)]} if report.items_by_partition else {}),
        "agent_count": len(names),
        "latest_items": standing.balance.items,
        "history": standing.history,
        "doubts": standing.judgement.doubts,
        "solve_seconds": standing.solved[report.scope].solve_seconds,
        "agents": [
            {
                "name": names[agent],
                "position": agent,
                "state": Verdict(standing.judgement.verdicts[agent]).label,
                "regret": report.agents[names[agent]].relative_regret,
                "share": report.agents[names[agent]].share,
                "part": float(standing.balance.parts[agent]),
            }
            for agent in worst
        ],
    }
