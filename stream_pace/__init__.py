"""Fair online allocation with PACE.

>>> from stream_pace import Market
>>> Market({"a": 1, "b": 2}).allocate({"a": 0.3, "b": 0.5}).winner
'b'
"""

from importlib import import_module
from typing import TYPE_CHECKING

from stream_pace.errors import (
    ClusterError,
    ConfigError,
    DecisionTimeout,
    InputError,
    Rejected,
    StreamPaceError,
)

if TYPE_CHECKING:
    from stream_pace.client.asynchronous import AsyncClient
    from stream_pace.client.blocking import Client
    from stream_pace.fairness.evaluation import evaluate
    from stream_pace.fairness.fitting import Fit
    from stream_pace.fairness.hindsight import Hindsight, UncertifiedWarning, solve_hindsight
    from stream_pace.fairness.report import Report
    from stream_pace.pacing.market import Decision, Market
    from stream_pace.pacing.pacer import Pacer, auction
    from stream_pace.weights import fit_weights

__version__ = "0.3.0"
__all__ = [
    "AsyncClient",
    "Client",
    "ClusterError",
    "ConfigError",
    "Decision",
    "DecisionTimeout",
    "Fit",
    "Hindsight",
    "InputError",
    "Market",
    "Pacer",
    "Rejected",
    "Report",
    "StreamPaceError",
    "UncertifiedWarning",
    "auction",
    "evaluate",
    "fit_weights",
    "solve_hindsight",
]

# Loaded on first use, so that the command line starts without NumPy or a Kafka client.
_MODULES = {
    "AsyncClient": "client.asynchronous",
    "Client": "client.blocking",
    "Decision": "pacing.market",
    "Fit": "fairness.fitting",
    "Hindsight": "fairness.hindsight",
    "Market": "pacing.market",
    "Pacer": "pacing.pacer",
    "Report": "fairness.report",
    "UncertifiedWarning": "fairness.hindsight",
    "auction": "pacing.pacer",
    "evaluate": "fairness.evaluation",
    "fit_weights": "weights",
    "solve_hindsight": "fairness.hindsight",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
