"""Differences between the quantiles of a decomposition's distributions, in the sample and in each draw."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_partialid import _saving
from sm_partialid._display.names import scale_name
from sm_partialid._typing import Bools, Floats, Ints
from sm_partialid.quantile import pointwise
from sm_partialid.quantile.bands import Curves, Ranges
from sm_partialid.quantile.data import QuantileData
from sm_partialid.quantile.decomposition.counterfactuals import Cases, Counterfactuals, Draw
from sm_partialid.quantile.decomposition.groups import Groups
from sm_partialid.quantile.distributions.mixture import Mixture, Transform
from sm_partialid.quantile.distributions.transform import applied, transform_name, transformed_scale
from sm_partialid.quantile.saved_bands import SavedCurves

EFFECTS = pd.Index(["total", "composition", "structure"], name="effect")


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
    # Release 0.1.0 saved none of these.
    warnings: tuple[str, ...] = ()
    flats: Floats | None = None
    flat_draws: Floats | None = None
    thin: Floats | None = None
    legacy: bool = True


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
        self.resampler = self.groups.resampler(record.seed, record.legacy)
        self.index = pd.Index(record.q, name="q", copy=True)
        first, second = (np.ascontiguousarray(record.model.exog[rows].T) for rows in self.groups.rows)
        self.cases = Counterfactuals(
            (first, second),
            record.edges,
            record.reference,
            _or_zeros(record.thin, len(first)),
            self.groups.points,
            record.simulated,
            record.seed,
            record.legacy,
        )
        self.sample = Draw(-1, self.groups.weights, record.coefs, _or_zeros(record.flats, record.coefs.shape))
        if transform is not None:
            self.user_transform = transform

    def computed(self) -> dict[str, Any]:
        """What is saved besides the record, so that it outlives a transform that cannot be loaded."""
        names = ("ranges", "range_draws", "doubtful", "transform_name")
        return {name: getattr(self, name) for name in names}

    @classmethod
    def restored(cls, record: Record, computed: dict[str, Any]) -> "Effects":
        """From ``computed``, or from what release 0.1.0 saved."""
        if "_levels" in computed:
            computed = {
                "ranges": np.stack([computed["_levels"]] * 3),
                "range_draws": np.stack([computed["_level_draws"]] * 3, axis=1),
                "doubtful": computed["_doubtful"],
            }
        effects = cls(record)
        vars(effects).update(computed)
        return effects

    @cached_property
    def user_transform(self) -> Transform | None:
        if not _saving.can_unpack(self.record.transform):
            raise ValueError("The transform could not be saved for this Python. Run machado_mata again.")
        return _saving.unpack(self.record.transform)

    @cached_property
    def transform_name(self) -> str | None:
        """None without a transform, and empty for one that has no name."""
        if "user_transform" not in vars(self) and not _saving.can_unpack(self.record.transform):
            return ""
        return None if self.user_transform is None else transform_name(self.user_transform)

    @property
    def scale(self) -> str:
        """What the effects are measured in."""
        outcome, name = self.record.model.endog_names, self.transform_name
        return scale_name(outcome) if name is None else transformed_scale(outcome, name)

    def transform(self, values: Floats) -> Floats:
        """From the model's scale to that of the effects."""
        return applied(self.user_transform)(values)

    @cached_property
    def mixtures(self) -> list[Mixture]:
        """The sample's first group, counterfactual and second group."""
        return [mixture for mixture in self.cases.margins(self.sample) if mixture is not None]

    @property
    def covered(self) -> tuple[float, float]:
        """The probabilities that all three distributions cover."""
        lows, highs = zip(*(mixture.covered for mixture in self.mixtures), strict=True)
        return max(lows), min(highs)

    def in_sample(self, cases: Cases, levels: Floats) -> Floats:
        """``Counterfactuals.ranges`` for the sample."""
        return self.transform(self.cases.ranges(cases, levels, self.sample))

    def in_draws(self, cases: Cases, levels: Floats, passes: int) -> Floats:
        """``Counterfactuals.ranges`` for every draw. ``passes`` over the fits say how much work one is."""
        record = self.record
        coefs = pointwise.require_draws(record.coef_draws)
        draws = np.arange(self.n_boot), coefs, _or_zeros(record.flat_draws, coefs.shape)
        task = partial(_in_each_draw, partial(self.cases.ranges, cases, levels))
        work = passes * self.cases.x[0].size * len(record.grid) / 5
        return self.transform(self.resampler.repeat(task, self.n_boot, work, *self._running, by_draw=draws))

    @cached_property
    def ranges(self) -> Floats:
        return self.in_sample(self.cases.margins, self.record.q)

    @cached_property
    def range_draws(self) -> Floats:
        if not self.n_boot:
            return np.empty((0, *self.ranges.shape))
        return self.in_draws(self.cases.margins, self.record.q, 3)

    @cached_property
    def doubtful(self) -> Bools:
        """The quantiles that unfitted tails could move."""
        return np.logical_or.reduce(_is_loose(self.ranges))

    def split(self, ranges: Floats) -> Ranges:
        """The three effects, from the ranges of the three distributions."""
        later, earlier = ([2, 1, 2], [0, 0, 1]) if self.record.reference else ([2, 2, 1], [0, 1, 0])
        return _differences(ranges, later, earlier)

    def curves(
        self, names: pd.Index, points: pd.Index, estimate: Ranges, draws: Ranges, doubtful: Any
    ) -> Curves:
        """Curves that follow the rules of the release that made the draws."""
        kind = SavedCurves if self.record.legacy else Curves
        return kind(names, points, estimate, draws, np.broadcast_to(doubtful, estimate.value.shape))

    @cached_property
    def main(self) -> Curves:
        """The total, composition and structure effects."""
        return self.curves(
            EFFECTS, self.index, self.split(self.ranges), self.split(self.range_draws), self.doubtful
        )

    def bounds(self) -> Ranges:
        """The least and most that each effect could be, whatever the unfitted tails are."""
        ends = self.transform(np.array([mixture.quantile_bounds(self.record.q) for mixture in self.mixtures]))
        return self.split(np.concatenate([self.ranges[:1], ends.swapaxes(0, 1)]))

    def parts(self, names: pd.Index, cases: Cases, base: int, with_draws: bool) -> Curves:
        """Changes from the first of the cases, which is group ``base``, signed as second less first."""
        q, sides = self.record.q, (range(1, len(names) + 1), [0] * len(names))
        ranges = self.in_sample(cases, q)
        draws = self.in_draws(cases, q, len(names) + 1) if with_draws else np.empty((0, *ranges.shape))
        estimate, repeated = (_differences(each, *sides[:: -1 if base else 1]) for each in (ranges, draws))
        loose = _is_loose(ranges)
        doubtful = self.doubtful if self.record.legacy else loose[1:] | loose[0]
        return self.curves(names, self.index, estimate, repeated, doubtful)


def _differences(ranges: Floats, later: Sequence[int], earlier: Sequence[int]) -> Ranges:
    each = Ranges(*np.moveaxis(ranges, -3, 0))
    return each.rows(later).minus(each.rows(earlier))


def _is_loose(ranges: Floats) -> Bools:
    return (ranges[1] < ranges[2]) & ~np.isnan(ranges[0])


def _or_zeros(values: Floats | None, shape: Any) -> Floats:
    return np.broadcast_to(0.0, shape) if values is None else values


def _in_each_draw(
    statistic: Callable[[Draw], Floats], weights: Floats, numbers: Ints, *fits: Floats
) -> Floats:
    return np.array(
        [statistic(Draw(int(k), *draw)) for k, *draw in zip(numbers, weights, *fits, strict=True)]
    )
