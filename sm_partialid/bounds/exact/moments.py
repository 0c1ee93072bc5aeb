"""A family of moments: weights on cells, times increasing scores of ranks, standardised and offset."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sm_partialid._parallel import stream
from sm_partialid._typing import Floats, Ints

MOST_WEIGHTS = 1_000_000_000
# The tiers' shares of the level are met at this level. The test is exact at every level all the same.
TUNING_LEVEL = 0.1
TUNING_DRAWS = 4000


@dataclass(frozen=True)
class Scores:
    """Increasing functions of a rank: the climb along a ramp, or the step 1{R > start} if its length is 0."""

    starts: Floats
    lengths: Floats

    @classmethod
    def steps(cls, quantiles: Floats) -> "Scores":
        return cls(quantiles, np.zeros(len(quantiles)))

    @classmethod
    def ramps(cls, knots: Sequence[float]) -> "Scores":
        return cls(np.array(knots[:-1]), np.diff(knots))

    @property
    def tops(self) -> Floats:
        """The scores at rank 1."""
        return np.where(self.lengths > 0, self.lengths, 1.0)

    @property
    def means(self) -> Floats:
        return self.tops * (1 - self.starts - self.lengths / 2)

    @property
    def covariance(self) -> Floats:
        # Where a later score is above 0, every earlier one is at its top.
        products = np.triu(np.outer(self.tops, self.means), 1)
        squares = self.tops**2 * (1 - self.starts - 2 * self.lengths / 3)
        return products + products.T + np.diag(squares) - np.outer(self.means, self.means)


@dataclass(frozen=True)
class Moments:
    """Moment j is ``loadings[j] @ sums - offsets[j]``, where ``sums`` is weights by scores, flattened.

    Entry (g, l) of ``sums`` adds ``weights[cell, g]`` times the centred score l over all rows. Loadings are
    never negative, so a lower bound on every sum is one on every moment.
    """

    scores: Scores
    counts: Ints
    weights: NDArray[np.float32]
    loadings: sparse.csr_matrix
    offsets: Floats

    def statistics(self, sums: Floats) -> Floats:
        """The largest moment in each draw, from weights by scores by draws."""
        return np.max(self.loadings @ sums.reshape(-1, sums.shape[-1]) - self.offsets[:, None], axis=0)


def gram_of(weights: NDArray[np.float32], counts: Ints) -> Floats:
    """The weights' cross-products over all rows."""
    gram = np.zeros((weights.shape[1],) * 2)
    for start in range(0, len(weights), 20_000):
        block = weights[start : start + 20_000] * np.sqrt(counts[start : start + 20_000, None])
        gram += block.T @ block
    return gram


def square_root(covariance: Floats) -> Floats:
    """The symmetric root, which unlike Cholesky's exists for a singular matrix."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.where(values > 1e-12 * values[-1], values, 0.0))) @ vectors.T


class FamilyBuilder:
    """Collects moments in tiers. A tier's share of the level decides how far it is offset."""

    def __init__(self, scores: Scores, counts: Ints) -> None:
        self.scores, self.counts = scores, counts
        self._columns: list[NDArray[np.float32]] = []
        self._known: dict[bytes, int] = {}
        self._moments: dict[tuple[tuple[int, float], ...], str] = {}

    def _column(self, weights: Floats) -> tuple[int, float] | None:
        size = np.sqrt(self.counts @ np.square(weights, dtype=float) / self.counts.sum())
        if size < 1e-9:
            return None
        # Rounding makes weights that differ by rounding alone, as after a change of units, the same.
        column = (np.round(weights / size * 2**16) / 2**16 + 0.0).astype(np.float32)
        position = self._known.setdefault(hashlib.sha1(column.data).digest(), len(self._columns))
        if position == len(self._columns):
            if (position + 1) * len(column) > MOST_WEIGHTS:
                raise ValueError(
                    f"The exact test would need over {MOST_WEIGHTS:,} weights for {len(column):,} cells "
                    "of covariates. Use fewer covariates, or round the continuous ones with discretize()."
                )
            self._columns.append(column)
        return position, size

    def add(self, tier: str, weights: Floats, mixes: Sequence[Floats]) -> None:
        """For each mix of scores, the moment that it makes with ``weights``, and the opposite one."""
        sides = {1: self._column(weights), -1: self._column(-1.0 * weights)}
        for mix in mixes:
            for sign in (1, -1):
                self._record(tier, [(sides[1 if sign * part > 0 else -1], abs(part)) for part in mix])

    def add_by_score(self, tier: str, weights: Sequence[Floats]) -> None:
        """The moment that gives each of the first scores its own weights, and the opposite one."""
        for sign in (1.0, -1.0):
            self._record(tier, [(self._column(sign * each), 1.0) for each in weights])

    def _record(self, tier: str, terms: Sequence[tuple[tuple[int, float] | None, float]]) -> None:
        width = len(self.scores.starts)
        entries = {
            column[0] * width + score: column[1] * part
            for score, (column, part) in enumerate(terms)
            if column is not None and part > 1e-12
        }
        if entries:
            top = max(entries.values())
            self._moments.setdefault(
                tuple((at, round(value / top, 6)) for at, value in entries.items()), tier
            )

    def finish(self, shares: Mapping[str, float]) -> Moments:
        """Standardise the moments, and offset each tier so that it rejects in about its share of cases."""
        weights = np.empty((len(self.counts), len(self._columns)), dtype=np.float32)
        for start in range(0, len(weights), 4096):
            weights[start : start + 4096] = np.array([c[start : start + 4096] for c in self._columns]).T
        gram, by_score = gram_of(weights, self.counts), self.scores.covariance
        loadings = np.zeros((len(self._moments), len(gram) * len(by_score)))
        for row, moment in zip(loadings, self._moments, strict=True):
            for at, part in moment:
                row[at] = part
        mixed = gram @ loadings.reshape(len(loadings), len(gram), -1) @ by_score
        covariance = sparse.csr_matrix(loadings) @ mixed.reshape(loadings.shape).T
        sizes = np.sqrt(np.diag(covariance))

        # A stream of its own: offsets tuned on the test's draws would break the test's exactness.
        noise = stream(0, 0).standard_normal((len(sizes), TUNING_DRAWS), dtype=np.float32)
        draws = square_root(covariance / np.outer(sizes, sizes)).astype(np.float32) @ noise
        tiers, offsets = np.array(list(self._moments.values())), np.empty(len(sizes))
        for tier in np.unique(tiers):
            offsets[tiers == tier] = np.quantile(
                draws[tiers == tier].max(axis=0), 1 - TUNING_LEVEL * shares[tier]
            )
        return Moments(
            self.scores,
            self.counts,
            weights,
            sparse.csr_matrix(loadings / sizes[:, None]),
            np.round(offsets - offsets.min(), 2),
        )
