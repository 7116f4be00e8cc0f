"""Hindsight with positions as its definition states it, with a variable per agent and position."""

import cvxpy
import numpy as np


def best_utilities(values, weights, positions, supply=None):
    supply = np.ones(len(values)) if supply is None else supply
    parts = [cvxpy.Variable(values.shape, nonneg=True) for _ in positions]
    exposure = sum(worth * part for worth, part in zip(positions, parts, strict=True))
    utilities = supply @ cvxpy.multiply(values, exposure)
    limits = [sum(parts) <= 1, *(cvxpy.sum(part, axis=1) <= 1 for part in parts)]
    shares = weights / weights.sum()
    cvxpy.Problem(cvxpy.Maximize(shares @ cvxpy.log(utilities)), limits).solve("CLARABEL")
    return utilities.value
