"""A process's fits as a distribution takes them: each with the direction that censoring leaves free."""

import numpy as np

from sm_partialid._typing import Bools, Floats
from sm_partialid.quantile.distributions.grid import pinned_down
from sm_partialid.quantile.estimators.flats import FlatFinder
from sm_partialid.quantile.estimators.sample import Sample

# A fit that is identified for a smaller share of the rows is of no use.
_LEAST_SHARE = 0.5


def with_flats(finder: FlatFinder, minimisers: Floats, solved: Bools) -> tuple[Floats, Floats]:
    """The fits, NaN where they pin down no row, and one direction for each that stands for its flat."""
    coefs, flats = minimisers.copy(), np.zeros(minimisers.shape)
    for place in zip(*np.nonzero(~solved), strict=True):
        rays = finder.around(minimisers[place]).rays
        if len(rays) < minimisers.shape[-1]:
            flats[place] = one_direction(rays)
        else:
            coefs[place] = np.nan
    return coefs, flats


def one_direction(rays: Floats) -> Floats:
    """A sum of the rays that moves every row that any of them does. Irrational multiples do not cancel."""
    return np.sqrt(np.arange(len(rays)) + np.e) @ (rays / np.abs(rays).max(axis=1, keepdims=True))


def usable(sample: Sample, coefs: Floats, flats: Floats) -> Bools:
    """The grid points at which most of the sample's rows have an identified fit."""
    enough = ~np.isnan(coefs[:, 0])
    for j in np.flatnonzero(flats.any(axis=1)):
        known = pinned_down(sample.x.T, coefs[j, None], flats[j, None])[0]
        enough[j] = sample.weights @ known >= _LEAST_SHARE * sample.weights.sum()
    return enough
