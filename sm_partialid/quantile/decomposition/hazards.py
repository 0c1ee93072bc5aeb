"""Differences between the hazards of a decomposition's three distributions."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from sm_partialid._typing import Bools, Floats
from sm_partialid.quantile.decomposition.effects import Effects
from sm_partialid.quantile.distributions.hazard import HazardSmoother


class Hazards:
    """Keeps the quantile functions of the sample and of each draw, and smooths them at any times."""

    def __init__(self, effects: Effects) -> None:
        self.effects, self.smoother = effects, HazardSmoother(effects.record.edges)
        self.curves = effects.transform(effects.cases.margins(self.smoother.levels, effects.sample))

    @cached_property
    def _curve_draws(self) -> Floats:
        return self.effects.repeat(partial(self.effects.cases.margins, self.smoother.levels), 6)

    def at(self, times: Floats, bandwidth: float | None) -> tuple[Floats, Callable[[], Floats], Bools]:
        """The three hazards, a way to get their effects' draws, and where unfitted tails could move them."""
        effects, smoother, n = self.effects, self.smoother, self.effects.fewest_rows
        exact = [effects.transform(mixture.quantiles(smoother.levels)) for mixture in effects.mixtures]
        # One bandwidth for all three and for every draw, so that their smoothing biases largely cancel.
        widths = np.mean([smoother.bandwidths(curve, times, n, bandwidth) for curve in exact], axis=0)
        covered = np.all([smoother.covers(curve, times) for curve in self.curves], axis=0)

        def smooth(curves: Floats) -> Floats:
            hazards = [smoother.hazard(smoother.filled(curve), times, widths) for curve in curves]
            return np.where(covered, hazards, np.nan)

        def draws() -> Floats:
            return effects.split(np.array([smooth(curves) for curves in self._curve_draws]))

        doubtful = [
            mixture.depends_on_tails(times, smoother.level_at(curve, times), n, effects.transform)
            for mixture, curve in zip(effects.mixtures, exact, strict=True)
        ]
        return smooth(self.curves), draws, np.any(doubtful, axis=0)
