"""Working out a report's measures from a ledger and the hindsight optimum."""

import math

import numpy as np

from stream_pace.fairness.ledger import Ledger
from stream_pace.fairness.pool import Estimate, Pool
from stream_pace.fairness.report import AgentReport, Report
from stream_pace.fairness.solver.certificate import utility_errors
from stream_pace.numeric.values import Floats

#: An uncertified solve's figures are left out if its gap allows them to be off by more than this.
_MAX_UTILITY_ERROR = 0.01
_MAX_WELFARE_ERROR = 1e-4


def relative_regret(utilities: Floats, best: Floats) -> Floats:
    """``max(U* - U, 0) / U*``, and 0 for an agent with no claim."""
    return np.maximum(best - utilities, 0) / np.where(best == 0, 1, best)


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def measure(
    market: str,
    scope: str,
    seqs: tuple[int, int],
    complete: bool,
    ledger: Ledger,
    pool: Pool,
    hindsight: Estimate,
) -> Report:
    """Compare the ledger's allocation with the hindsight optimum of the same items."""
    definition = ledger.definition
    found = hindsight.utilities
    solution = hindsight.solution
    shares = definition.shares
    utilities = ledger.utilities
    totals = ledger.totals
    best = found
    claims = totals > 0
    if not solution.certified:
        errors = utility_errors(solution.gap, shares / shares[claims].sum())
        best = np.where(claims & (errors > _MAX_UTILITY_ERROR), math.nan, found)
    proportional = definition.proportional_parts * totals
    regret = relative_regret(utilities, best)
    baseline = relative_regret(proportional, best)
    own = utilities / shares
    other = ledger.best_other()
    amounts = (
        ledger.amounts.astype(int) if definition.bound_policy.auctioned == 1 else ledger.amounts
    )
    columns = {
        "weight": definition.weights,
        "share": shares,
        "items": amounts,
        "utility": utilities,
        "total_value": totals,
        "hindsight_utility": best,
        "relative_regret": regret,
        "envy": np.maximum(other - own, 0) / ledger.items,
        "multiplicative_envy": other / own if len(shares) > 1 else np.array([math.nan]),
        "proportionality": utilities / definition.proportional_parts / totals,
        "spend": ledger.spent / ledger.items,
        "bids": ledger.bids,
        "hindsight_error": hindsight.errors,
    }
    rows = zip(*(columns[field].tolist() for field in AgentReport.__struct_fields__), strict=True)

    nash_welfare = math.nan
    competitive_ratio = math.nan
    utility_ratio = math.nan
    if claims.any():
        among = shares[claims] / shares[claims].sum()
        nash_welfare = float(np.exp(among @ np.log(utilities[claims])))
        if solution.gap <= _MAX_WELFARE_ERROR:
            # The allocation itself is feasible, so only rounding or sampling can put it ahead.
            lost = np.maximum(among @ np.log(found[claims] / utilities[claims]), 0)
            competitive_ratio = float(np.exp(lost))
        multipliers = np.zeros(len(shares))
        multipliers[claims] = among / utilities[claims]
        starved = not np.isfinite(multipliers).all()
        utility_ratio = math.inf if starved else pool.utility_ratio(multipliers, totals)

    return Report(
        market=market,
        policy=definition.policy,
        slots=definition.slots,
        positions=definition.positions,
        epoch=definition.epoch,
        scope=scope,
        items=ledger.items,
        unallocated=ledger.unallocated,
        first_seq=seqs[0],
        last_seq=seqs[1],
        complete=complete,
        max_relative_regret=float(regret.max()),
        mean_relative_regret=float(regret.mean()),
        proportional_max_relative_regret=float(baseline.max()),
        proportional_mean_relative_regret=float(baseline.mean()),
        competitive_ratio=competitive_ratio,
        utility_ratio=utility_ratio,
        nash_welfare=nash_welfare,
        hindsight_gap=solution.gap,
        hindsight_certified=solution.certified,
        hindsight_items=hindsight.items,
        hindsight_sampled=hindsight.sampled,
        hindsight_error=float(hindsight.errors.max()),
        agents={name: AgentReport(*row) for name, row in zip(definition.names, rows, strict=True)},
    )
