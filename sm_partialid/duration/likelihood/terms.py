"""Functions of the index s = x'b + log Lambda(t), with their derivatives in ``theta``.

``theta`` is b, then the baseline's parameters, then the law's v if it has one.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from sm_partialid._typing import Floats
from sm_partialid.duration.families import Baseline, Frailty, LogTerm
from sm_partialid.duration.gengamma import GenGamma

Law: TypeAlias = Frailty | GenGamma
Jet: TypeAlias = Callable[[Floats, float], Floats]


class Term(NamedTuple):
    """A value and a gradient a row, and a function that sums the rows' Hessians under given weights."""

    value: Floats
    gradient: Floats
    hessian: Callable[[Floats], Floats]


class Hazard:
    """Survival exp(-H(s, v)) at one value of ``theta``. Overflow gives values that are not finite."""

    def __init__(self, baseline: Baseline, law: Law, theta: Floats) -> None:
        self.baseline, self.law, self.size = baseline, law, len(theta)
        end = len(theta) - len(law.names)
        start = end - len(baseline.names)
        self.b, self.levels, self.v = theta[:start], theta[start:end], float(theta[-1]) if law.names else 0.0

    def index(self, x: Floats, t: Floats) -> Floats:
        """s, with no derivatives."""
        return x @ self.b + self.baseline.log_cumulative(t, self.levels)

    def cumulative(self, x: Floats, t: Floats) -> Floats:
        """H, with no derivatives."""
        return self.law.cumulative_hazard(self.index(x, t), self.v)

    def cumulative_term(self, x: Floats, t: Floats) -> Term:
        """H, which is minus the log of survival."""
        return self._through_index(self.law.cumulative_jet, x, t)

    def log_hazard_term(self, x: Floats, t: Floats) -> Term:
        """The log of H's slope in t."""
        return self._per_unit_time(self.law.hazard_jet, x, t)

    def log_density_term(self, x: Floats, t: Floats) -> Term:
        """The log density of the duration."""
        return self._per_unit_time(self.law.density_jet, x, t)

    def log_chance_term(self, x: Floats, start: Floats, end: Floats) -> Term:
        """The log chance of ending in (start, end].

        It is taken as a function of s at ``end`` and of the lag of s at ``start`` behind that. Only the
        baseline moves the lag, so the design's products are formed once.
        """
        index, own = x @ self.b, slice(len(self.b), len(self.b) + len(self.levels))
        first, last = (self.baseline.cumulative_term(t, self.levels) for t in (start, end))
        before, after = (self._jet_at(self.law.cumulative_jet, index, log) for log in (first, last))
        gap = after - before
        odds = 1 / np.expm1(gap[0])
        bend, jet = odds * (1 + odds), odds * gap - before
        jet[0] = np.log(-np.expm1(-gap[0])) - before[0]
        jet[3:] -= bend * gap[[1, 1, 2]] * gap[[1, 2, 2]]
        term, lag = self._chain(jet, x, last), first.gradient - last.gradient
        by_lag = -(1 + odds) * before[1]
        term.gradient[:, own] += by_lag[:, None] * lag

        def hessian(weights: Floats) -> Floats:
            with_s, with_v = weights * (bend * before[1] * gap[1:3] - (1 + odds) * before[3:5])
            by_s = with_s[:, None] * lag
            cross = np.vstack([x.T @ by_s, last.gradient.T @ by_s, with_v @ lag])[: self.size]
            total = term.hessian(weights)
            total[:, own] += cross
            total[own] += cross.T
            total[own, own] += (
                weighted_square(last.root, weights * by_lag)
                - weighted_square(first.root, weights * by_lag)
                - weighted_square(lag, weights * ((1 + odds) * before[3] + bend * before[1] ** 2))
            )
            return total

        return Term(term.value, term.gradient, hessian)

    def _per_unit_time(self, jet: Jet, x: Floats, t: Floats) -> Term:
        """The log of a rate in t, where ``jet`` gives the log of that rate in exp(s)."""
        own = slice(len(self.b), len(self.b) + len(self.levels))
        of_z, slope = self._through_index(jet, x, t), self.baseline.hazard_term(t, self.levels)
        of_z.gradient[:, : len(self.b)] += x
        of_z.gradient[:, own] += slope.gradient

        def hessian(weights: Floats) -> Floats:
            total = of_z.hessian(weights)
            total[own, own] -= weighted_square(slope.root, weights)
            return total

        return Term(of_z.value + slope.value + x @ self.b, of_z.gradient, hessian)

    def _through_index(self, jet: Jet, x: Floats, t: Floats) -> Term:
        """f(s, v) by the chain rule, where ``jet`` gives f."""
        cumulative = self.baseline.cumulative_term(t, self.levels)
        return self._chain(self._jet_at(jet, x @ self.b, cumulative), x, cumulative)

    def _jet_at(self, jet: Jet, index: Floats, cumulative: LogTerm) -> Floats:
        """The jet at s, and 0 where Lambda(t) is."""
        idle = np.flatnonzero(cumulative.value == -np.inf)
        s = index + cumulative.value
        s[idle] = 0.0
        parts = jet(s, self.v)
        parts[:, idle] = 0.0
        return parts

    def _chain(self, parts: Floats, x: Floats, cumulative: LogTerm) -> Term:
        k, m = len(self.b), len(self.b) + len(self.levels)
        index_gradient = np.empty((len(x), m), order="F")
        index_gradient[:, :k], index_gradient[:, k:] = x, cumulative.gradient

        def index_hessian(weights: Floats) -> Floats:
            total = np.zeros((m, m))
            total[k:, k:] = -weighted_square(cumulative.root, weights)
            return total

        return chain(parts, index_gradient, index_hessian, self.size)


def chain(jet: Floats, inner_gradient: Floats, inner_hessian: Callable[[Floats], Floats], size: int) -> Term:
    """f(s, v) from its ``jet`` and the derivatives of s. Of ``size`` parameters, s omits only v."""
    value, by_s, by_v, by_ss, by_sv, by_vv = jet
    m = inner_gradient.shape[1]
    gradient = np.empty((len(value), size), order="F")
    np.multiply(inner_gradient, by_s[:, None], out=gradient[:, :m])
    gradient[:, m:] = by_v[:, None]

    def hessian(weights: Floats) -> Floats:
        total = np.empty((size, size))
        total[:m, :m] = weighted_square(inner_gradient, weights * by_ss) + inner_hessian(weights * by_s)
        if size > m:
            total[m, :m] = total[:m, m] = (weights * by_sv) @ inner_gradient
            total[m, m] = weights @ by_vv
        return total

    return Term(value, gradient, hessian)


def weighted_square(matrix: Floats, weights: Floats) -> Floats:
    """The sum of each row's outer product with itself, times its weight."""
    return matrix.T @ (weights[:, None] * matrix)
