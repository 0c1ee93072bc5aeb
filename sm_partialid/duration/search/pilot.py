"""A small weighted sample on which the search finds its way, before a few steps on a large one."""

import numpy as np

from sm_partialid._typing import Floats
from sm_partialid.duration.likelihood.spells import Spells

LARGE_SAMPLE = 100_000
_SHARE = 0.02
_LEAST_ROWS = 10_000
_LEAST_UNITS = 100


def pilot_sample(x: Floats, spells: Spells) -> tuple[Floats, Spells] | None:
    """Whole units, drawn in proportion to their leverage in the orthonormal design ``x``, so that a rare
    level is kept whole. None where the sample is too small for this to save time.
    """
    if len(x) < LARGE_SAMPLE:
        return None
    leverage = np.bincount(spells.units, spells.weights * (1 + np.einsum("ij,ij->i", x, x)))
    wanted = max(max(_SHARE, _LEAST_ROWS / len(x)) * len(leverage), _LEAST_UNITS)
    chances = np.minimum(wanted * leverage / leverage.sum(), 1.0)
    # The draw moves only the path to the maximum, so its seed is no choice of the user's.
    drawn = np.random.default_rng(0).random(len(chances)) < chances
    rows = np.flatnonzero(drawn[spells.units])
    if 3 * len(rows) > len(x):
        return None
    part = spells.take(rows)
    units = np.unique(part.units, return_inverse=True)[1].astype(np.intp)
    return x[rows], part._replace(weights=part.weights / chances[part.units], units=units)
