"""The log-likelihood of survival exp(-H(s, v)) with s = x'b + log Lambda(t), and its derivatives.

The parameters are b, then the baseline's, then v if the law has one.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from sm_partialid._typing import Floats, Ints
from sm_partialid.duration.families import Baseline, Frailty
from sm_partialid.duration.gengamma import GenGamma

Law: TypeAlias = Frailty | GenGamma

_BLOCK_CELLS = 150_000  # rows times parameters: a block's arrays stay in cache


class Spells(NamedTuple):
    """Each T lies in (start, end]: ``end`` is inf if censored and equals ``start`` if T is known exactly."""

    start: Floats
    end: Floats
    weights: Floats


class _Term(NamedTuple):
    """A value and a gradient a row, and a function that sums the rows' Hessians under given weights."""

    value: Floats
    gradient: Floats
    hessian: Callable[[Floats], Floats]


class _Block(NamedTuple):
    """Rows that all enter the likelihood in the same way."""

    kind: str
    rows: Ints
    x: Floats
    spells: Spells


def split(theta: Floats, baseline: Baseline, law: Law) -> tuple[Floats, Floats, float]:
    """The coefficients, the baseline's parameters and the law's (0 if it has none)."""
    end = len(theta) - len(law.names)
    start = end - len(baseline.names)
    return theta[:start], theta[start:end], float(theta[-1]) if law.names else 0.0


class Likelihood:
    """The weighted log-likelihood of one sample and baseline, under any law."""

    def __init__(self, x: Floats, spells: Spells, baseline: Baseline) -> None:
        self.baseline, self.nobs = baseline, len(x)
        censored, exact = np.isinf(spells.end), spells.start == spells.end
        size = max(_BLOCK_CELLS // (x.shape[1] + len(baseline.names) + 6), 1000)
        self._blocks = []
        for kind, mask in (("censored", censored), ("exact", exact), ("interval", ~censored & ~exact)):
            chosen = np.flatnonzero(mask & (spells.weights > 0))
            for rows in (chosen[first : first + size] for first in range(0, len(chosen), size)):
                block_spells = Spells(*(column[rows] for column in spells))
                self._blocks.append(_Block(kind, rows, np.asfortranarray(x[rows]), block_spells))

    def total(self, theta: Floats, law: Law) -> tuple[float, Floats, Floats]:
        """The log-likelihood, its gradient and its Hessian. Overflow gives values that are not finite."""
        value, gradient, hessian = 0.0, np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        with np.errstate(all="ignore"):
            for block in self._blocks:
                term, weights = self._term(block, theta, law), block.spells.weights
                value += float(weights @ term.value)
                gradient += weights @ term.gradient
                hessian += term.hessian(weights)
        return value, gradient, hessian

    def by_row(self, theta: Floats, law: Law) -> tuple[Floats, Floats]:
        """Each row's weighted log-likelihood and score."""
        values, scores = np.zeros(self.nobs), np.zeros((self.nobs, len(theta)))
        with np.errstate(all="ignore"):
            for block in self._blocks:
                term, weights = self._term(block, theta, law), block.spells.weights
                values[block.rows] = weights * term.value
                scores[block.rows] = weights[:, None] * term.gradient
        return values, scores

    def _term(self, block: _Block, theta: Floats, law: Law) -> _Term:
        if block.kind == "exact":
            return self._log_density(block, theta, law)
        before = self._through_index(law.cumulative_jet, block.x, block.spells.start, theta, law)
        if block.kind == "censored":
            return _Term(-before.value, -before.gradient, lambda weights: -before.hessian(weights))
        after = self._through_index(law.cumulative_jet, block.x, block.spells.end, theta, law)
        gap, gap_gradient = after.value - before.value, after.gradient - before.gradient
        odds = 1 / np.expm1(gap)

        def hessian(weights: Floats) -> Floats:
            curvature = after.hessian(weights * odds) - before.hessian(weights * (1 + odds))
            return curvature - _weighted_square(gap_gradient, weights * odds * (1 + odds))

        value = np.log(-np.expm1(-gap)) - before.value
        return _Term(value, odds[:, None] * gap_gradient - before.gradient, hessian)

    def _log_density(self, block: _Block, theta: Floats, law: Law) -> _Term:
        b, levels, _ = split(theta, self.baseline, law)
        own = slice(len(b), len(b) + len(levels))
        of_z = self._through_index(law.density_jet, block.x, block.spells.end, theta, law)
        slope = self.baseline.hazard_term(block.spells.end, levels)
        of_z.gradient[:, : len(b)] += block.x
        of_z.gradient[:, own] += slope.gradient

        def hessian(weights: Floats) -> Floats:
            total = of_z.hessian(weights)
            total[own, own] -= _weighted_square(slope.root, weights)
            return total

        return _Term(of_z.value + slope.value + block.x @ b, of_z.gradient, hessian)

    def _through_index(
        self, jet: Callable[[Floats, float], Floats], x: Floats, t: Floats, theta: Floats, law: Law
    ) -> _Term:
        """f(s, v) by the chain rule, where ``jet`` gives f. It is 0 where Lambda(t) is."""
        b, levels, v = split(theta, self.baseline, law)
        k, m = len(b), len(b) + len(levels)
        cumulative = self.baseline.cumulative_term(t, levels)
        begun = cumulative.value != -np.inf
        parts = jet(np.where(begun, x @ b + cumulative.value, 0.0), v)
        parts[:, ~begun] = 0.0
        value, by_s, by_v, by_ss, by_sv, by_vv = parts
        index_gradient = np.empty((len(x), m), order="F")
        index_gradient[:, :k], index_gradient[:, k:] = x, cumulative.gradient
        gradient = np.empty((len(x), len(theta)), order="F")
        np.multiply(index_gradient, by_s[:, None], out=gradient[:, :m])
        gradient[:, m:] = by_v[:, None]

        def hessian(weights: Floats) -> Floats:
            total = np.empty((m + 1, m + 1))
            total[:m, :m] = _weighted_square(index_gradient, weights * by_ss)
            total[k:m, k:m] -= _weighted_square(cumulative.root, weights * by_s)
            total[m, :m] = total[:m, m] = (weights * by_sv) @ index_gradient
            total[m, m] = weights @ by_vv
            return total[: len(theta), : len(theta)]

        return _Term(value, gradient, hessian)


def _weighted_square(matrix: Floats, weights: Floats) -> Floats:
    return matrix.T @ (weights[:, None] * matrix)
