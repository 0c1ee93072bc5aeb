"""Resampling, as weights: a row drawn twice counts twice."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sm_partialid._cy.resampling import resample_weights
from sm_partialid._parallel import batches, draw_seeds, run_tasks
from sm_partialid._typing import Floats, Ints
from sm_partialid._wald import FEW_CLUSTERS
from sm_partialid.exceptions import CoverageWarning

DEFAULT_DRAWS = 500
MAX_STORED_VALUES = 250_000_000
MANY_FAILURES = 0.05
_WORK_PER_TASK = 2e7
_REFITS = {
    "local": "minimises the objective again, from the estimate",
    "full": "repeats the fit",
    "bcy": "refits the rows that the estimate puts inside their limits (Bilias, Chen and Ying), which can "
    "make intervals too short where many fits lie near a limit",
}


@dataclass(frozen=True)
class Resampler:
    """Draws rows, or whole clusters, with replacement within each stratum.

    ``strata`` counts the units of each stratum in turn, and ``clusters`` gives each row's unit.
    """

    weights: Floats
    strata: tuple[int, ...]
    clusters: Ints | None
    seed: int

    @classmethod
    def of(cls, weights: Floats, clusters: Ints | None, seed: int, split: int | None = None) -> "Resampler":
        """With ``split``, the rows before and after it are drawn apart, unless a cluster has rows in both."""
        weights = weights / weights.mean()
        if clusters is None:
            return cls(
                weights, (len(weights),) if split is None else (split, len(weights) - split), None, seed
            )
        parts = [clusters]
        if split is not None and not np.intersect1d(clusters[:split], clusters[split:]).size:
            parts = [clusters[:split], clusters[split:]]
        codes = [np.unique(part, return_inverse=True)[1] for part in parts]
        strata = tuple(int(part.max()) + 1 for part in codes)
        if min(strata) < 2:
            raise ValueError("groups= leaves a single cluster to resample. Give at least two in each group.")
        return cls(
            weights, strata, np.concatenate([codes[0], *(part + strata[0] for part in codes[1:])]), seed
        )

    def draw(self, numbers: range) -> Floats:
        """The weights of those draws, one row each."""
        seeds = draw_seeds(self.seed, numbers.stop)[numbers.start :]
        units = np.arange(len(self.weights)) if self.clusters is None else self.clusters
        return resample_weights(seeds, np.array(self.strata, dtype=np.intp), units, self.weights)

    def repeat(
        self,
        statistic: Callable[..., Floats],
        n_boot: int,
        work_per_draw: float,
        n_jobs: int | None,
        progress: bool | None,
        by_draw: Sequence[np.ndarray] = (),
    ) -> Floats:
        """``statistic(weights, *by_draw)`` over all draws, in tasks of a few hundredths of a second.

        Each array in ``by_draw`` has a row for each draw, and a task is sent only its own rows.
        """
        parts = batches(n_boot, int(np.clip(_WORK_PER_TASK / work_per_draw, 1, 50)))
        items = [(part, *(array[part.start : part.stop] for array in by_draw)) for part in parts]
        task = partial(self._run, statistic)
        return np.concatenate(run_tasks(task, items, n_jobs=n_jobs, progress=progress, label="Bootstrap"))

    def _run(self, statistic: Callable[..., Floats], item: tuple[Any, ...]) -> Floats:
        return statistic(self.draw(item[0]), *item[1:])

    def problems(self, failed: int, n_boot: int) -> list[tuple[type[Warning], str]]:
        """Why intervals from these draws may be too short."""
        found = []
        if n_boot and self.clusters is not None and min(self.strata) < FEW_CLUSTERS:
            found.append(f"With only {min(self.strata)} clusters, bootstrap intervals tend to be too short.")
        if failed > MANY_FAILURES * n_boot:
            found.append(
                f"With {failed:,} of {n_boot:,} bootstrap draws failed, intervals may be too short. "
                "Group rare levels, or stay further inside the identified range."
            )
        return [(CoverageWarning, text) for text in found]


def check_storage(n_boot: int, quantiles: int, columns: int) -> None:
    """Refuse a bootstrap whose coefficients would not fit in memory."""
    if n_boot * quantiles * columns > MAX_STORED_VALUES:
        raise ValueError(
            f"{n_boot:,} draws of {quantiles:,} quantiles by {columns:,} coefficients are more than the "
            f"{MAX_STORED_VALUES:,} values that can be kept. Lower n_boot, or use fewer quantiles."
        )


def describe(n_boot: int, failed: int, scheme: str, by_cluster: bool) -> str:
    """A summary's note on where its inference comes from."""
    if not n_boot:
        return "There is no inference, because n_boot=0."
    note = f"The bootstrap resamples {'clusters' if by_cluster else 'rows'} and {_REFITS[scheme]}."
    return note + " A failed draw did not identify a quantile, and is left out there." * bool(failed)
