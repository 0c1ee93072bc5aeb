"""Both groups' quantile processes on a shared grid, and their bootstrap."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sm_partialid._cy.simplex import Outcome
from sm_partialid._typing import Bools, Floats
from sm_partialid.quantile.decomposition.groups import Groups, check_design
from sm_partialid.quantile.distributions.grid import LEAST_GRID, cell_edges
from sm_partialid.quantile.estimators.base import Settings
from sm_partialid.quantile.estimators.identification import is_weak, longest_run
from sm_partialid.quantile.estimators.methods import ESTIMATORS

# The midpoints of 100 equal cells, which together cover every probability.
DEFAULT_GRID = np.round(np.arange(0.005, 1, 0.01), 3)


class GroupProcesses:
    """Both groups' estimates on the part of the grid that both identify."""

    def __init__(
        self,
        groups: Groups,
        method: str,
        settings: Settings,
        grid: Floats | None,
        n_jobs: int | None,
        progress: bool | None,
    ) -> None:
        self.groups, self.n_jobs, self.progress = groups, n_jobs, progress
        for sample, title in zip(groups.samples, groups.titles, strict=True):
            check_design(sample, groups.model.exog_names, f"the group {title}")
        full = DEFAULT_GRID if grid is None else grid
        self.estimators = [ESTIMATORS[method](sample, settings) for sample in groups.samples]
        fits = [estimator.fit(full, n_jobs, progress) for estimator in self.estimators]
        coefs = np.array(
            [estimator.params(fit.coefs) for estimator, fit in zip(self.estimators, fits, strict=True)]
        )
        identified = np.array([fit.outcomes == Outcome.SOLVED for fit in fits])
        firm = identified[0] & identified[1] & ~self._weak(coefs, identified)
        # Our own grid leaves out barely identified quantiles too, if anything remains without them.
        run = longest_run(firm)
        if grid is not None or run.stop - run.start < 2 * LEAST_GRID:
            run = longest_run(identified[0] & identified[1])
        if run.stop - run.start < LEAST_GRID:
            raise ValueError(
                f"The groups do not both identify {LEAST_GRID} grid points in a row: "
                f"{self._ranges(full, identified)}. Censoring is too heavy for these covariates; drop some, "
                "or group rare levels."
            )
        self.fits, self.coefs = [fit.take(run) for fit in fits], coefs[:, run]
        self.grid, self.edges = full[run], cell_edges(full)[run.start : run.stop + 1]
        self.warnings = []
        if grid is not None and len(self.grid) < len(grid):
            self.warnings.append(
                f"The grid is cut to the quantiles from {self.grid[0]:g} to {self.grid[-1]:g}, because on it "
                f"{self._ranges(full, identified)}."
            )
        self.notes = []
        if weak := np.sum(~firm[run]):
            self.notes.append(f"Censoring leaves {weak} of the grid's quantiles barely identified.")

    def _weak(self, coefs: Floats, identified: Bools) -> Bools:
        weak = np.zeros(coefs.shape[1], dtype=bool)
        for estimator, sample, path, known in zip(
            self.estimators, self.groups.samples, coefs, identified, strict=True
        ):
            weak[known] |= is_weak(type(estimator), sample, path[known])
        return weak

    def _ranges(self, grid: Floats, identified: Bools) -> str:
        runs = [grid[longest_run(row)] for row in identified]
        ranges = [f"{run[0]:g} to {run[-1]:g}" if run.size else "none" for run in runs]
        return " and ".join(f"{t} identifies {r}" for t, r in zip(self.groups.titles, ranges, strict=True))

    def bootstrap(self, n_boot: int, seed: int) -> Floats:
        """Coefficients: draws by groups by grid points by columns."""
        if not n_boot:
            return np.empty((0, *self.coefs.shape))
        work = sum(e.work_per_draw(fit) for e, fit in zip(self.estimators, self.fits, strict=True))
        refitters = [e.refitter(fit) for e, fit in zip(self.estimators, self.fits, strict=True)]
        task = partial(_refit_both, refitters, len(self.groups.rows[0]))
        return self.groups.resampler(seed).repeat(task, n_boot, work, self.n_jobs, self.progress)


def _refit_both(refitters: list[Callable[[Floats], Floats]], split: int, weights: Floats) -> Floats:
    parts = [np.ascontiguousarray(part) for part in np.split(weights, [split], axis=1)]
    coefs = np.stack([refit(part) for refit, part in zip(refitters, parts, strict=True)], axis=1)
    # A failure at either end narrows that draw's range, as it would the sample's. One in between takes the
    # fit before it, since cutting the grid there would throw away all that lies beyond.
    solved = ~np.isnan(coefs[..., 0])
    latest = np.maximum.accumulate(solved * np.arange(solved.shape[2]), axis=2)
    any_later = np.logical_or.accumulate(solved[..., ::-1], axis=2)[..., ::-1]
    return np.where(any_later[..., None], np.take_along_axis(coefs, latest[..., None], axis=2), np.nan)
