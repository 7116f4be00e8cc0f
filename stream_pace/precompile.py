"""Running the worker's and the monitor's compiled loops on made-up items, to fill their cache."""

import numpy as np

from stream_pace.fairness.ledger import Decided
from stream_pace.fairness.solver.elimination import Preconditioner
from stream_pace.fairness.tracker import Tracker
from stream_pace.numeric.sparse import checked_matrix
from stream_pace.numeric.values import Floats, parts
from stream_pace.pacing.definition import Definition, define
from stream_pace.pacing.market import Market, run_auctions
from stream_pace.worker.warm_up import compile_loops

_AGENTS = 40


def compile_all() -> None:
    agents = {f"agent-{number}": 1 for number in range(_AGENTS)}
    random = np.random.default_rng(0)
    plain = random.random((2_000, _AGENTS))
    # The solver has other loops for items with few bidders, and for close contests.
    sparse = np.where(random.random(plain.shape) < 0.08, plain, 0)
    close = 1 + plain[:50] / 1_000
    for policy in ("pace", "adaptive"):
        for settings in ({}, {"positions": [1, 0.5], "min_value": 0.01}):
            definition = define(agents, policy, **settings)
            compile_loops({"market": definition}, has_registry=True)
            for values in (plain, sparse, close):
                _report_on(definition, values)
    compile_loops({"market": define(agents, spread=True, dedupe_items=1)})
    _precondition()


def _report_on(definition: Definition, values: Floats) -> None:
    matrix = checked_matrix(values)
    wins = run_auctions(Market.from_definition(definition), *parts(matrix))
    tracker = Tracker("market", definition, recent_items=len(values))
    tracker.add(Decided(matrix, wins.winners, wins.prices), first_seq=1)
    tracker.report()
    tracker.balance()


def _precondition() -> None:
    """A solve would need thousands of agents to come this way."""
    only = np.zeros(1, np.uint32)
    preconditioner = Preconditioner(items=only, agents=only, count=1, width=1)
    preconditioner.factorise(coupling=np.ones(1), diagonal=np.full(2, 2.0), scales=np.ones(2))
    preconditioner.solve_for_agents(np.ones(1))
