"""Reading and simulating from Python, with the same code as the commands."""

import os
import typing
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, TypeVar

import numpy as np

from stream_pace.errors import ConfigError, InputError, quoted, suggestion
from stream_pace.fairness.report import Report
from stream_pace.numeric import frames
from stream_pace.numeric.sparse import checked_matrix
from stream_pace.pacing.definition import define
from stream_pace.pacing.policies import POLICIES
from stream_pace.pacing.settings import checked_whole

from .markets import in_market, scaled_to_mean_one, with_policy, with_settings
from .options import Arrivals, SourceOptions
from .sources.builder import Items, finish
from .sources.loading import load, load_frame
from .sources.source import Source
from .studies.simulate import run, run_todays_rule

Options = TypeVar("Options", SourceOptions, Arrivals)


def read_source(source: Any, *more: Any, market: str | None = None, **options: Any) -> Source:
    """Read a source of items, as the commands do.

    Args:
        source: A file, a folder, a pattern, ``"synthetic:NAME"``, or a pandas or Polars frame.
        *more: Further files, folders or patterns.
        market: Names the source's market, or picks one of several.
        **options: The commands' flags, such as ``time_column="sent"`` or ``no_header=True``.

    Returns:
        The items in time order, for ``simulate``.

    Raises:
        InputError: It cannot be read, or can be read in several ways. The message lists those.

    Examples:
        >>> from stream_pace.replay import read_source
        >>> source = read_source("synthetic:starvation")
        >>> len(source), source.agents
        (10000, ['agent-1', 'agent-2'])
    """
    for flag in ("ignore_column", "winner_column"):
        if flag in options:
            options[f"{flag}s"] = options.pop(flag)
    for name in ("ignore_columns", "winner_columns", "agents"):
        if (given := options.get(name)) is not None:
            options[name] = [given] if isinstance(given, str) else list(map(str, given))
    chosen = _checked(SourceOptions, options)
    if frames.column_labels(source) is not None and not more:
        return load_frame(source, chosen, market)
    names = [*(source if isinstance(source, list | tuple) else [source]), *more]
    if not names or not all(isinstance(name, str | os.PathLike) for name in names):
        raise InputError(f"source is {quoted(source)}. Give paths, or one data frame.")
    return load(list(map(os.fspath, names)), chosen, market)


def simulate(
    source: Any,
    policy: str = "pace",
    weights: Any = None,
    arrivals: str = "temporal",
    *,
    items: int | None = None,
    seed: int = 0,
    scale: bool = False,
    **settings: Any,
) -> Report:
    """Allocate the items under a policy, and compare that with hindsight.

    Args:
        source: What ``read_source`` gives or takes, or an array of items by agents.
        policy: As ``Market`` takes it.
        weights: By name or by position, and equal by default.
        arrivals: The order in which items arrive: ``"temporal"``, ``"iid"``, ``"periodic"``,
            ``"ergodic"``, ``"blocks"`` or ``"corrupted"``.
        items: How many arrive. The default is as many as the source has.
        seed: The seed of the random orders.
        scale: Whether to scale each agent's values to mean 1.
        **settings: Named as in a markets file, such as ``slots=3``, ``positions=[1, 0.5]``
            or ``min_value=0.05``.

    Returns:
        The report on all items. If the source was read with ``winner_column``, the report has
        ``gains``, and ``slots`` is by default the most winners that any item has.

    Examples:
        >>> from stream_pace.replay import simulate
        >>> simulate([[1, 1], [1, 1], [1, 1]], weights={"a": 2, "b": 1}).agents["a"].items
        2
    """
    order = _checked(Arrivals, {"order": arrivals, "items": items, "seed": seed})
    source = _as_source(source, weights)
    if source.markets is not None:
        raise InputError(
            f"{source.label} has several markets. Choose one: read_source(market=...)."
        )
    agents = frames.named_weights(weights, source.agents)
    own = POLICIES[policy].SETTINGS if isinstance(policy, str) and policy in POLICIES else {}
    given = {key: settings.pop(key) for key in own if key in settings}
    base = with_settings(define(agents, slots=source.slots), settings)
    source, _ = in_market(source, {source.market: base})
    if scale:
        source, base = scaled_to_mean_one(source, base)
    definition = with_policy(base, policy, given, source, order)
    today = None if source.winners is None else run_todays_rule(source, base, order)[-1]
    return run(source, definition, order, today=today)[-1]


def _as_source(source: Any, weights: Any) -> Source:
    if isinstance(source, Source):
        return _checked_source(source)
    labels = frames.column_labels(source)
    if isinstance(source, str | os.PathLike) or (labels and not frames.are_default(labels)):
        return read_source(source)
    vectors = checked_matrix(source)
    is_named = frames.is_series(weights) or isinstance(weights, Mapping)
    keys = list(weights.keys()) if is_named else []
    is_usable = len(keys) == vectors.shape[1] and all(isinstance(key, str) for key in keys)
    names = keys if is_usable else list(map(str, range(vectors.shape[1])))
    return finish("The array", Items(names, vectors))


def _checked_source(source: Source) -> Source:
    """Its caller may have changed it since it was read."""
    vectors = checked_matrix(source.vectors)
    if vectors.shape[1] != len(source.agents):
        raise InputError(
            f"The source has {len(source.agents):,} agents and values for {vectors.shape[1]:,}."
        )
    rows = np.asarray(source.rows)
    if rows.dtype.kind not in "iu" or ((rows < 0) | (rows >= vectors.shape[0])).any():
        raise InputError(f"The source's rows must be positions from 0 to {vectors.shape[0] - 1}.")
    if source.winners is not None and source.winners.shape != vectors.shape:
        raise InputError("The source's winners must have the shape of its vectors.")
    return replace(source, vectors=vectors)


def _checked(kind: type[Options], given: Mapping[str, Any]) -> Options:
    """What the command line would check of the same options."""
    hints: dict[str, Any] = typing.get_type_hints(kind)
    for name, value in given.items():
        if name not in hints:
            raise ConfigError(f"{name} is not an option. {suggestion(name, hints)}")
        kinds, choices = _allowed(hints[name])
        if value is None and type(None) in kinds:
            continue
        if choices and value not in choices:
            raise ConfigError(
                f"{quoted(value)} is not one of the choices. {suggestion(str(value), choices)}"
            )
        if int in kinds:
            checked_whole(name, value, 0 if name == "seed" else 1, 2**53)
        if str in kinds and not isinstance(value, str):
            raise ConfigError(f"{name} is {quoted(value)}. It must be text.")
    return kind(**given)


def _allowed(hint: Any) -> tuple[list[Any], list[Any]]:
    """The types in an annotation, and its literal choices."""
    kinds = [hint, *typing.get_args(hint)]
    literals = [kind for kind in kinds if typing.get_origin(kind) is Literal]
    return kinds, [choice for kind in literals for choice in typing.get_args(kind)]
