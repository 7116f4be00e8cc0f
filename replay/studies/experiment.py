"""The paper's experiments: three arrival models, on values scaled to mean 1."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from stream_pace.host.progress import progress_bar
from stream_pace.pacing.definition import Definition

from ..arrivals import length
from ..markets import scaled_to_mean_one, with_policy
from ..options import Arrivals
from ..sources.source import Source
from .curves import Curves
from .outputs import replacing
from .simulate import checkpoints, run

_REGRETS = ("max_relative_regret", "mean_relative_regret", "proportional_mean_relative_regret")
_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def run_experiment(source: Source, definition: Definition, items: int, seeds: int) -> list[Curves]:
    """Regret is against the hindsight optimum of each prefix."""
    source, definition = scaled_to_mean_one(source, definition)
    # A file's totals would be of the unscaled values. Each run is told its own.
    settings = {key: value for key, value in definition.settings.items() if key != "total_values"}
    definition = replace(definition, settings=settings)
    models = {
        "temporal": [Arrivals("temporal")],
        "iid": [Arrivals("iid", items, seed) for seed in range(seeds)],
        "periodic": [Arrivals("periodic", items, seed) for seed in range(seeds)],
    }
    results = []
    done = 0
    with progress_bar("Running", 1 + 2 * seeds) as show:
        for title, runs in models.items():
            traces = []
            for arrivals in runs:
                market = with_policy(definition, definition.policy, {}, source, arrivals)
                traces.append(run(source, market, arrivals, checkpoints(length(source, arrivals))))
                done += 1
                show(done)
            results.append(Curves(title, traces))
    return results


def summary(results: Iterable[Curves]) -> str:
    lines = ["arrivals      items  runs  worst regret  mean regret  proportional mean"]
    for curves in results:
        worst, mean, baseline = (curves.of_market(field)[-1] for field in _REGRETS)
        lines.append(
            f"{curves.title:8} {curves.last.items:10,} {len(curves.traces):5} "
            f"{worst:13.3%} {mean:12.3%} {baseline:18.3%}"
        )
    return "\n".join(lines)


def write_tables(folder: Path, results: Sequence[Curves]) -> None:
    _write_csv(folder / "regret.csv", _regret_rows(results))
    _write_csv(folder / "agents.csv", _agent_rows(results))
    _write_csv(folder / "runs.csv", _run_rows(results))


def _regret_rows(results: Iterable[Curves]) -> Iterator[Sequence[object]]:
    yield "arrivals", "items", *_REGRETS
    for curves in results:
        for items, *regrets in zip(curves.items, *map(curves.of_market, _REGRETS), strict=True):
            yield curves.title, int(items), *regrets


def _agent_rows(results: Iterable[Curves]) -> Iterator[Sequence[object]]:
    measures = Curves.average_utility, Curves.average_hindsight_utility, Curves.value_share
    yield "arrivals", "agent", "items", *(measure.__name__ for measure in measures)
    for curves in results:
        for agent in curves.last.agents:
            columns = (measure(curves, agent) for measure in measures)
            for items, *figures in zip(curves.items, *columns, strict=True):
                yield curves.title, _as_text(agent), int(items), *figures


def _run_rows(results: Iterable[Curves]) -> Iterator[Sequence[object]]:
    fields = "items", *_REGRETS, "competitive_ratio", "hindsight_gap"
    yield "arrivals", "seed", *fields
    for curves in results:
        for seed, trace in enumerate(curves.traces):
            yield curves.title, seed, *(getattr(trace[-1], field) for field in fields)


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts as a formula does."""
    return f"'{name}" if name.lstrip().startswith(_FORMULA_STARTS) else name


def _write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    # Names are always quoted, so that one with a semicolon is one cell in any locale.
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    content = text.getvalue()
    with replacing(path) as file:
        # Without the mark, Excel reads UTF-8 as a Windows code page.
        file.write(content.encode("ascii" if content.isascii() else "utf-8-sig"))
