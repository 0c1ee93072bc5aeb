"""Peng and Huang's estimator, for censoring that may depend on the covariates."""

import numpy as np

from sm_partialid._cy.quantile_paths import peng_huang_path
from sm_partialid._typing import Bools, Codes, Floats
from sm_partialid.quantile.estimators import long_path
from sm_partialid.quantile.estimators.base import CensoredEstimator, Fit, rough_start
from sm_partialid.quantile.estimators.nonconvex import HonoreKhanPowell, events_first
from sm_partialid.quantile.estimators.sample import Sample

# The grid moves a quantile by less than half a step, which is the sampling error of a million rows.
DEFAULT_STEP = 0.001


class PengHuang(CensoredEstimator):
    """Solves the estimating equations from the lowest quantile up."""

    title = "Peng-Huang"
    assumption = "independent given covariates"
    explanation = (
        "The Peng-Huang estimator assumes that censoring is independent of the outcome given the covariates, "
        "and that every lower quantile is linear in them too."
    )

    def _describe_censoring(self, sample: Sample) -> None:
        self.completed = sample.completed
        self.step = self.settings.step or DEFAULT_STEP
        self.start, self.start_size = rough_start(self.rows, self.weights * self.completed, self.step)

    def _shift(self, sample: Sample) -> Floats:
        return events_first(self.units, sample)

    def _path(self, quantiles: Floats, weights: Floats) -> tuple[Floats, Codes]:
        grid = quantiles, self.step, self.start, self.start_size
        if len(self.completed) < long_path.FEWEST_ROWS:
            return peng_huang_path(self.rows.simplex(), weights, self.completed.view(np.uint8), *grid)
        paths = [long_path.solve(self.rows, self.completed, draw, *grid) for draw in weights]
        return np.array([coefs for coefs, _ in paths]), np.array([outcomes for _, outcomes in paths])

    def fit(self, quantiles: Floats, n_jobs: int | None = None, progress: bool | None = False) -> Fit:
        coefs, outcomes = self._path(quantiles, self.weights[None])
        return Fit(quantiles, coefs[0], np.full(coefs[0].shape, -1, dtype=np.intp), outcomes[0])

    def refit(self, fit: Fit, weights: Floats) -> Floats:
        return self.params(*self._path(fit.quantiles, self._merged_weights(weights)))

    def work_per_draw(self, fit: Fit) -> float:
        return float(self.rows.x.size * (fit.quantiles[-1] / self.step + len(fit.quantiles)))

    @classmethod
    def objective(cls, sample: Sample, params: Floats, q: float) -> float:
        return np.nan

    @classmethod
    def informative(cls, sample: Sample, params: Floats) -> Bools:
        return HonoreKhanPowell.informative(sample, params)
