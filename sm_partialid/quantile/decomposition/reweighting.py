"""Reweighting one group so that a single covariate follows the other group's distribution.

Plain class weights would drag along every covariate that is correlated with it. These are the weights nearest
the original, in entropy, that match its classes and means to the other group and hold the other means still.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sm_partialid._data.columns import tidy
from sm_partialid._typing import Floats, Ints
from sm_partialid.quantile.data import QuantileData

_CLASSES = 10
_LEAST_IN_CLASS = 10
_MATCHED = 1e-7


@dataclass(frozen=True)
class Shift:
    """``features`` describes the rows to reweight. Its first columns must match those of ``other`` rows."""

    features: Floats
    other: Floats

    @classmethod
    def of(cls, model: QuantileData, variables: list[str], rows: Ints, other_rows: Ints) -> "Shift":
        """The shift of some raw variables, with all the design columns built on them alone."""
        design, names = model.design, model.exog_names
        if design is None:
            built = own = {names.index(name) for name in variables}
            raw = [pd.Series(model.exog[:, k]) for k in sorted(own)]
        else:
            built = {k for name in variables for k in design.columns_of(name)}
            own = built - {
                k for name in set(design.variables) - set(variables) for k in design.columns_of(name)
            }
            raw = [design.frame[name] for name in variables]
        both = np.append(rows, other_rows)
        moved = np.column_stack(
            [model.exog[both][:, sorted(own)], *(_classes(column.iloc[both], len(rows)) for column in raw)]
        )
        held = np.delete(model.exog[rows], sorted(built), axis=1)
        moved, held = (_standardised(block) for block in (moved, held))
        return cls(np.column_stack([moved[: len(rows)], held]), moved[len(rows) :])

    def weights(self, own: Floats, other: Floats) -> Floats:
        """The new weights; NaN if none can meet the constraints."""
        if not (own.sum() > 0 and other.sum() > 0):
            return np.full(len(own), np.nan)
        target = np.einsum("i,ik->k", own / own.sum(), self.features)
        target[: self.other.shape[1]] = np.einsum("i,ik->k", other / other.sum(), self.other)
        weights = np.zeros(len(own))
        weights[own > 0] = _tilt(self.features[own > 0] - target, own[own > 0] / own.sum())
        return weights


def _standardised(block: Floats) -> Floats:
    block = block[:, np.ptp(block, axis=0) > 0]
    return (block - block.mean(axis=0)) / block.std(axis=0)


def _classes(column: pd.Series, n_own: int) -> Floats:
    """Indicators of a variable's levels or, for a number, itself and its deciles in the other group."""
    column = tidy(column)
    if column.dtype.kind not in "fiub":
        codes, levels = pd.factorize(column)
        return 1.0 * (codes[:, None] == np.arange(len(levels)))
    values = column.to_numpy(dtype=float)
    values = np.where(np.isfinite(values), values, np.median(values[np.isfinite(values)]))
    own, cuts, below = np.sort(values[:n_own]), [], 0
    for cut in np.unique(np.quantile(values[n_own:], np.arange(1, _CLASSES) / _CLASSES, method="lower")):
        count = int(np.searchsorted(own, cut, side="right"))
        if min(count - below, n_own - count) >= _LEAST_IN_CLASS:
            cuts.append(cut)
            below = count
    return np.column_stack([values, values[:, None] <= np.array(cuts)])


def _tilt(gaps: Floats, weights: Floats) -> Floats:
    """Newton's method for the exponential tilt under which every column of ``gaps`` has mean zero."""
    for _ in range(60):
        mean = np.einsum("i,ik->k", weights, gaps)
        if np.all(np.abs(mean) < _MATCHED):
            return weights
        rooted = (gaps - mean) * np.sqrt(weights)[:, None]
        # The ridge settles directions that repeat others, as a dummy and its own class do.
        step = np.linalg.solve(rooted.T @ rooted + 1e-9 * np.eye(len(mean)), mean)
        exponent = -np.einsum("ik,k->i", gaps, step)
        exponent *= min(1.0, 10 / max(np.abs(exponent).max(), 1e-300))
        for _ in range(30):
            if (total := np.sum(weights * np.exp(exponent))) <= 1 + 1e-14:
                break
            exponent /= 2
        weights = weights * np.exp(exponent) / total
    return np.full(len(weights), np.nan)
