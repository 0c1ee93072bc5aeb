"""Differences between the quantiles of a decomposition's distributions, in the sample and in each draw."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sm_partialid import _saving
from sm_partialid._typing import Bools, Floats, Ints
from sm_partialid.quantile import bands
from sm_partialid.quantile.data import QuantileData
from sm_partialid.quantile.decomposition.counterfactuals import Counterfactuals, Draw
from sm_partialid.quantile.decomposition.groups import Groups
from sm_partialid.quantile.distributions.fitted import checked_transform
from sm_partialid.quantile.distributions.mixture import Mixture, Transform


class Record(NamedTuple):
    """All that fitting leaves behind. The names are part of the saved format."""

    model: QuantileData
    group: tuple[str, list[Any], Ints]
    reference: int
    method: str
    bootstrap: str
    q: Floats
    grid: Floats
    edges: Floats
    coefs: Floats
    coef_draws: Floats
    simulated: int | None
    seed: int
    notes: list[str]
    transform: tuple[Any, bytes | None]


class Effects:
    """Works out a record's quantiles and their draws when first asked, on the transformed scale."""

    def __init__(
        self,
        record: Record,
        transform: Transform | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.record, self.n_boot, self._running = record, len(record.coef_draws), (n_jobs, progress)
        self.groups = Groups(record.model, *record.group)
        self.resampler = self.groups.resampler(record.seed)
        first, second = (np.ascontiguousarray(sample.x.T) for sample in self.groups.samples)
        self.cases = Counterfactuals(
            (first, second), record.edges, record.reference, record.simulated, record.seed
        )
        self.sample = Draw(-1, self.groups.weights, record.coefs)
        self.covered = (float(record.edges[0]), float(record.edges[-1]))
        self.fewest_rows = min(map(len, self.groups.rows))
        if transform is not None:
            self.user_transform = transform

    @cached_property
    def user_transform(self) -> Transform | None:
        if not _saving.can_unpack(self.record.transform):
            raise ValueError("The transform could not be saved for this Python. Run machado_mata again.")
        return _saving.unpack(self.record.transform)

    @cached_property
    def transform(self) -> Transform:
        return checked_transform(self.user_transform, self.mixtures[0])

    @cached_property
    def mixtures(self) -> list[Mixture]:
        return [self.cases.mixture(self.sample, self.sample.coefs[a], b) for a, b in self.cases.pairs()]

    def repeat(self, statistic: Callable[[Draw], Floats], distributions: int) -> Floats:
        """A statistic of quantiles in every bootstrap draw."""
        work = distributions * self.cases.x[0].size * len(self.record.grid)
        draws = (np.arange(self.n_boot), bands.require_draws(self.record.coef_draws))
        task = partial(_in_each_draw, statistic)
        return self.transform(
            self.resampler.repeat(task, self.n_boot, work / 5, *self._running, by_draw=draws)
        )

    @cached_property
    def levels(self) -> Floats:
        return self.transform(self.cases.margins(self.record.q, self.sample))

    @cached_property
    def level_draws(self) -> Floats:
        if not self.n_boot:
            return np.empty((0, 3, len(self.record.q)))
        return self.repeat(partial(self.cases.margins, self.record.q), 3)

    @cached_property
    def doubtful(self) -> Bools:
        q = self.record.q
        return np.any(
            [m.depends_on_tails(m.quantiles(q), q, self.fewest_rows) for m in self.mixtures], axis=0
        )

    def split(self, levels: Floats) -> Floats:
        """The three effects from the three distributions, which lie along the last axis but one."""
        first, counterfactual, second = np.moveaxis(levels, -2, 0)
        parts = [difference(second, counterfactual), difference(counterfactual, first)]
        return np.stack([difference(second, first), *parts[:: -1 if self.record.reference else 1]], axis=-2)

    def bounds(self) -> tuple[Floats, Floats]:
        """The least and most that each effect could be, whatever the unfitted tails are."""
        ends = np.array([m.quantile_bounds(self.record.q) for m in self.mixtures])
        low, high = self.transform(ends).swapaxes(0, 1)
        later, earlier = ([2, 1, 2], [0, 0, 1]) if self.record.reference else ([2, 2, 1], [0, 1, 0])
        return low[later] - high[earlier], high[later] - low[earlier]

    def parts(self, statistic: Callable[[Draw], Floats], base: int) -> tuple[Floats, Callable[[], Floats]]:
        """Changes from the statistic's first row, which is group ``base``, signed as second less first."""

        def changes(levels: Floats) -> Floats:
            pair = levels[..., 1:, :], levels[..., :1, :]
            return difference(*pair[:: -1 if base else 1])

        values = changes(self.transform(statistic(self.sample)))
        return values, lambda: changes(self.repeat(statistic, len(values) + 1))


def difference(later: Floats, earlier: Floats) -> Floats:
    """``later - earlier``, exactly 0 where two tied quantiles differ by rounding alone."""
    with np.errstate(invalid="ignore"):
        change = later - earlier
    return np.where(np.abs(change) < 1e-13 * np.abs(later), 0.0, change)


def _in_each_draw(
    statistic: Callable[[Draw], Floats], weights: Floats, numbers: Ints, coefs: Floats
) -> Floats:
    return np.array([statistic(Draw(int(k), w, c)) for k, w, c in zip(numbers, weights, coefs, strict=True)])
