"""Filling the empty cells of a user-by-genre matrix with a low-rank model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stream_pace.numeric.values import Floats

_RANK = 3
_SWEEPS = 15
#: The penalty on a bias, then on each factor.
_RIDGE = np.diag([0.05, *[1.0] * _RANK])
_HELD_OUT_PART = 0.1
#: A mean of more ratings is more reliable, up to about this many.
_FULL_TRUST_RATINGS = 5


@dataclass(frozen=True)
class Completion:
    values: Floats
    #: Root mean square errors on held-out cells: this model's, and filling with the user's mean.
    error: float
    user_mean_error: float


def complete(means: Floats, counts: Floats, lowest: float, seed: int = 0) -> Completion:
    """``means`` lie in ``[lowest, 1]``, and a cell is empty where ``counts`` is 0."""
    known = counts > 0
    if known.all():
        return Completion(means, np.nan, np.nan)
    trust = np.minimum(counts, _FULL_TRUST_RATINGS) / _FULL_TRUST_RATINGS
    held_out = known & (np.random.default_rng(seed).random(means.shape) < _HELD_OUT_PART)
    held_out &= (known & ~held_out).any(axis=1, keepdims=True)
    errors = [np.nan, np.nan]
    if held_out.any():
        kept = known & ~held_out
        guesses = np.clip(_fit(means, trust * kept, seed), lowest, 1), _user_means(means, kept)
        errors = [float(np.sqrt(np.mean((guess - means)[held_out] ** 2))) for guess in guesses]
    filled = np.where(known, means, np.clip(_fit(means, trust, seed), lowest, 1))
    return Completion(filled, *errors)


def _user_means(means: Floats, known: NDArray[np.bool_]) -> Floats:
    return np.asarray((means * known).sum(axis=1) / np.maximum(known.sum(axis=1), 1))[:, None]


def _fit(means: Floats, trust: Floats, seed: int) -> Floats:
    """Alternating least squares for genre mean + user bias + user factors @ genre factors."""
    overall = (means * trust).sum() / max(trust.sum(), 1e-12)
    genre_means = np.full(means.shape[1], overall)
    genre_factors = np.random.default_rng(seed).normal(0, 0.1, (means.shape[1], _RANK))
    for _ in range(_SWEEPS):
        users = _ridge(means - genre_means, trust, _with_ones(genre_factors))
        rest = (means - overall - users[:, :1]).T
        genres = _ridge(rest, trust.T, _with_ones(users[:, 1:]))
        genre_means = overall + genres[:, 0]
        genre_factors = genres[:, 1:]
    return np.asarray(genre_means + users @ _with_ones(genre_factors).T)


def _with_ones(factors: Floats) -> Floats:
    return np.column_stack([np.ones(len(factors)), factors])


def _ridge(targets: Floats, trust: Floats, features: Floats) -> Floats:
    """One weighted ridge regression on the features for each row of targets."""
    size = features.shape[1]
    products = (features[:, :, None] * features[:, None, :]).reshape(len(features), -1)
    normal = (trust @ products).reshape(-1, size, size) + _RIDGE
    return np.asarray(np.linalg.solve(normal, ((targets * trust) @ features)[:, :, None])[:, :, 0])
