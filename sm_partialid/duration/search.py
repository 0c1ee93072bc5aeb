"""The likelihood in coordinates free of the data's units, where it is maximised and its curvature is read.

The design is made orthonormal, a Weibull shape multiplies standardised log time, levels are logs, and a
frailty variance v is log(1 + v).
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from sm_partialid._data import checks
from sm_partialid._typing import Bools, Floats, Ints
from sm_partialid.duration.families import Baseline, Frailty, LinearBaseline
from sm_partialid.duration.likelihood import Law, Likelihood, Spells
from sm_partialid.duration.newton import Maximum, maximize

_FLAT = 1e-9  # curvature under this share of the largest is none
_NO_CURVATURE = 1e-6  # a perfect fit to rounded durations is flat in every direction at once


class Curvature(NamedTuple):
    """Covariances in the search's coordinates, and the directions in which the likelihood is flat."""

    nonrobust: Floats
    chosen: Floats
    flat: Floats
    is_peak: bool


class Search:
    """Fits one sample and baseline under any law. Weights are scaled to mean 1: ``weight`` undoes that."""

    def __init__(
        self, exog: Floats, spells: Spells, durations: Floats, baseline: Baseline, constant: Floats | None
    ) -> None:
        used = self._used = spells.weights > 0
        self.weight = float(spells.weights[used].mean())
        spells = spells._replace(weights=spells.weights / self.weight)
        self._weights = spells.weights
        k, m = exog.shape[1], exog.shape[1] + len(baseline.names)
        triangle, scale = checks.unit_triangle(exog if used.all() else exog[used])
        whiten = linalg.solve_triangular(triangle, np.eye(k)) * np.sqrt(used.sum()) / scale[:, None]
        self._likelihood = Likelihood(exog @ whiten, spells, baseline)
        # From the parameters of the orthonormal design to those of the user's.
        self._unwhiten = linalg.block_diag(whiten, np.eye(m - k + 1))
        self._whiten = linalg.block_diag(triangle * scale / np.sqrt(used.sum()), np.eye(m - k + 1))
        ones = np.zeros(k) if constant is None else self._whiten[:k, :k] @ constant
        self._mix, self._is_log = np.eye(m + 1), np.zeros(m + 1, dtype=bool)
        ended = spells.weights * np.isfinite(spells.end)
        if isinstance(baseline, LinearBaseline):
            self._is_log[k:m] = True
            log_rates = _crude_log_rates(baseline, durations, spells.weights, ended)
            first = log_rates[0] if baseline.normalized else 0.0
            self.start = np.r_[first * ones, log_rates[int(baseline.normalized) :] - first]
        else:
            log_t = np.log(durations[used])
            centre = 0.0 if constant is None else log_t.mean()
            spread = max(np.sqrt(np.mean((log_t - centre) ** 2)), np.max(log_t - centre) / 10)
            spread = spread if np.ptp(log_t) > 0 else abs(log_t[0] - centre) + 1.0
            self._mix[:m, k] = np.r_[-centre * ones, 1.0] / spread
            log_exposure = special.logsumexp((log_t - centre) / spread, b=spells.weights[used])
            self.start = np.r_[(np.log(ended.sum()) - log_exposure) * ones, 1.0]

    def maximize(self, law: Law, start: Floats, maxiter: int) -> Maximum:
        """The local maximum reached from ``start``."""

        def objective(point: Floats) -> tuple[float, Floats, Floats]:
            with np.errstate(all="ignore"):
                theta, jacobian, bent = self._unfold(point, law)
                value, gradient, hessian = self._likelihood.total(theta, law)
                gradient = gradient @ jacobian
                return value, gradient, jacobian.T @ hessian @ jacobian + np.diag(gradient * bent)

        lower = np.full(len(start), -np.inf)
        if _has_variance(law):
            lower[-1] = 0.0
        return maximize(objective, start, lower, maxiter)

    def _unfold(self, point: Floats, law: Law) -> tuple[Floats, Floats, Bools]:
        """The likelihood's parameters, their Jacobian, and which coordinates pass through exp."""
        size = len(point)
        bent = self._is_log[:size].copy()
        bent[-1] |= _has_variance(law)
        slopes = np.exp(np.where(bent, point, 0.0))
        values = np.where(bent, slopes, point)
        if _has_variance(law):
            values[-1] = np.expm1(point[-1])
        return self._mix[:size, :size] @ values, self._mix[:size, :size] * slopes, bent

    def theta_at(self, point: Floats, law: Law) -> tuple[Floats, Floats]:
        """The parameters on the user's design, and their Jacobian."""
        theta, jacobian, _ = self._unfold(point, law)
        unwhiten = self._unwhiten[: len(point), : len(point)]
        return unwhiten @ theta, unwhiten @ jacobian

    def point_at(self, theta: Floats, law: Law) -> Floats:
        """The inverse of ``theta_at``."""
        size = len(theta)
        point = np.linalg.solve(self._mix[:size, :size], self._whiten[:size, :size] @ theta)
        point[self._is_log[:size]] = np.log(point[self._is_log[:size]])
        if _has_variance(law):
            point[-1] = np.log1p(theta[-1])
        return point

    def curvature(self, best: Maximum, law: Law, cov_type: str, groups: Ints | None) -> Curvature:
        """The inverse information, and the covariance of ``cov_type``."""
        theta, jacobian, _ = self._unfold(best.point, law)
        information = -best.hessian
        on_edge = _has_variance(law) and best.point[-1] == 0
        if cov_type != "nonrobust" or on_edge:
            scores = self._likelihood.by_row(theta, law)[1] @ jacobian
        if on_edge:
            # Holding the variance at 0 would make every other interval too short, so it stays free. The
            # likelihood need not curve down beyond the edge; the scores' square then stands in.
            information = -jacobian.T @ self._likelihood.total(theta, law)[2] @ jacobian
            if np.linalg.eigvalsh(information)[0] < -_FLAT * np.abs(information).max():
                information = scores.T @ (scores / np.where(self._used, self._weights, 1.0)[:, None])
        values, axes = np.linalg.eigh(information)
        curved = values > max(_FLAT * values[-1], _NO_CURVATURE)
        bread = axes[:, curved] / values[curved] @ axes[:, curved].T
        chosen = nonrobust = bread / self.weight
        if cov_type != "nonrobust":
            units = int(self._used.sum())
            if cov_type == "cluster" and groups is not None:
                rows = np.arange(len(groups))
                scores = sparse.csr_array((np.ones(len(rows)), (groups, rows))) @ scores
                units = len(np.unique(groups[self._used]))
            chosen = bread @ (scores.T @ scores) @ bread * units / max(units - 1, 1)
        bends_up = values < -max(1e-7 * values[-1], _NO_CURVATURE)
        return Curvature(nonrobust, chosen, axes[:, ~curved & ~bends_up], not bends_up.any())


def _has_variance(law: Law) -> bool:
    return isinstance(law, Frailty) and bool(law.names)


def _crude_log_rates(baseline: LinearBaseline, durations: Floats, weights: Floats, ended: Floats) -> Floats:
    """Each piece's completed spells over its exposure, with half a spell added."""
    pieces = len(baseline.piece_names())
    events = np.bincount(np.maximum(baseline.piece_of(durations), 0), ended, minlength=pieces)
    blocks = (slice(first, first + 10_000) for first in range(0, len(durations), 10_000))
    exposure = sum(weights[rows] @ baseline.exposure(durations[rows]) for rows in blocks)
    return np.log((events + 0.5) / exposure)
