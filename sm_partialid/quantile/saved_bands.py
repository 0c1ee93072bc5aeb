"""Bands and tests as release 0.1.0 made them, so that its saved results keep their numbers.

A draw that failed at a point is NaN, and is left out there.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from sm_partialid._typing import Floats
from sm_partialid.quantile import pointwise
from sm_partialid.quantile.bands import Curves, Limits, Ranges, share_as_large
from sm_partialid.quantile.pointwise import ROUNDING

NOTE = (
    "Release 0.1.0 saved these results, and they keep its intervals, bands and tests. Those leave out failed "
    "draws and can be too short; fit again for the present ones."
)


class SavedCurves(Curves):
    """``Curves`` whose bands and tests use the largest standardised distance at any point."""

    def errors(self) -> Floats:
        return pointwise.standard_errors(pointwise.require_draws(self.draws.value))

    def sup_test(self, signs: Sequence[int] = (1, -1), joint: bool = False) -> tuple[Floats, Floats]:
        estimate, (scale, deviations) = self.estimate.value, self._deviations()
        both = np.concatenate([_standardised(estimate, scale)[None], deviations])
        largest = np.maximum(np.max([sign * both for sign in signs], axis=(0, 3)), 0.0)
        return share_as_large(largest, ~np.isnan(estimate + scale), joint)

    def constancy_test(self, joint: bool = False) -> tuple[Floats, Floats]:
        known = ~np.isnan(self.estimate.value).any(axis=0)
        if known.sum() < 2:
            return (np.full(len(self.names) + joint, np.nan),) * 2
        draws = pointwise.require_draws(self.draws.value)
        both = np.concatenate([self.estimate.value[None], draws])[..., known]
        centred = both - np.where(np.isnan(both), both[0], both).mean(axis=2, keepdims=True)
        centred[np.abs(centred) <= ROUNDING * np.abs(both)] = 0.0
        return replace(self, estimate=Ranges.exact(centred[0]), draws=Ranges.exact(centred[1:])).sup_test(
            joint=joint
        )

    def _pointwise(self, alpha: float, kind: str | None) -> Limits:
        return pointwise.limits(self.estimate.value, self.draws.value, alpha, kind, legacy=True)

    def _band(self, alpha: float, inner: Limits) -> Limits:
        estimate, (scale, deviations) = self.estimate.value, self._deviations()
        largest = np.abs(deviations).max(axis=2)
        reach = scale * (pointwise.draw_quantile(largest, 1 - alpha)[:, None] if len(largest) else np.nan)
        unknown = np.isnan(estimate + reach)
        return np.where(unknown, -np.inf, estimate - reach), np.where(unknown, np.inf, estimate + reach)

    def _deviations(self) -> tuple[Floats, Floats]:
        """Each point's scale, and the standardised deviations of the draws that did not fail everywhere."""
        draws = pointwise.require_draws(self.draws.value)
        errors = self.errors()
        robust = (pointwise.draw_quantile(draws, 0.9) - pointwise.draw_quantile(draws, 0.1)) / (
            2 * special.ndtri(0.9)
        )
        scale = np.where((errors > 0) & (robust > 1e-6 * errors), robust, errors)
        deviations = draws - self.estimate.value
        deviations = deviations[~np.isnan(deviations).all(axis=(1, 2))]
        return scale, _standardised(np.where(scale > 0, deviations, 0.0), scale)


def _standardised(values: Floats, scale: Floats) -> Floats:
    """``values / scale``. Where the draws never vary, a value is either nothing or infinitely far."""
    values = np.where(np.isnan(values + scale), 0.0, values)
    far = np.where(values == 0, 0.0, np.copysign(np.inf, values))
    return np.divide(values, scale, out=far, where=scale > 0)
