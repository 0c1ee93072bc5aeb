"""The distribution that a quantile process implies for a population: every row's fit at every grid point."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from sm_partialid._cy.mixture import bin_fits, collect_fits, empty_bins
from sm_partialid._parallel import batches
from sm_partialid._typing import Bools, Floats

Transform = Callable[[Floats], Floats]

_BINS = 4096
_PRODUCTS_PER_CALL = 2e8
_ROUNDING = 1e-10
# A quantile is flagged if the unfitted tails could move it by this many standard errors.
_NEGLIGIBLE_SHIFT = 0.2


@dataclass(frozen=True)
class Mixture:
    """``x`` is columns by rows and ``weights`` sum to 1. ``coefs[j]`` holds from ``edges[j]`` to the next.

    The distribution function is ``edges[0]`` plus the mass of the fits up to a value. Where the grid stops
    short of 0 or 1, that is right only at values that lie between every row's first and last fit.
    """

    x: Floats
    weights: Floats
    coefs: Floats
    edges: Floats

    @classmethod
    def of(cls, x: Floats, weights: Floats, coefs: Floats, edges: Floats) -> "Mixture":
        """From any weights; rows that have none are dropped."""
        if not weights.all():
            x, weights = x.compress(weights > 0, axis=1), weights[weights > 0]
        return cls(np.ascontiguousarray(x), weights / weights.sum(), np.ascontiguousarray(coefs), edges)

    def simulated(self, draws: int, rng: np.random.Generator) -> "Mixture":
        """Machado and Mata's sample: random rows, each at a random grid point."""
        rows = np.searchsorted(np.cumsum(self.weights)[:-1], rng.random(draws))
        points = np.searchsorted(self.edges[1:-1], rng.uniform(self.edges[0], self.edges[-1], draws))
        values = np.einsum("ki,ik->i", self.x[:, rows], self.coefs[points])
        return Mixture(values[None], np.full(draws, 1 / draws), np.ones((1, 1)), self.edges[[0, -1]])

    def _pieces(self) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
        """The kernels' arguments, cut so that Ctrl-C gets through between calls."""
        masses = np.diff(self.edges)
        for part in batches(len(masses), int(_PRODUCTS_PER_CALL / (self.x.size + 20 * len(self.weights)))):
            yield self.x, self.weights, self.coefs[part.start : part.stop], masses[part.start : part.stop]

    def quantiles(self, levels: Floats) -> Floats:
        """The least value at which the distribution reaches each level; NaN beyond the grid's range."""
        inside = (levels >= self.edges[0] - _ROUNDING) & (levels <= self.edges[-1] + _ROUNDING)
        values = np.full(len(levels), np.nan)
        if len(self.coefs) and inside.any():
            values[inside] = self._select(levels[inside] - self.edges[0] - _ROUNDING)
        return values

    def _select(self, targets: Floats) -> Floats:
        some = np.sort(
            np.einsum("jk,ki->ji", self.coefs, self.x[:, :: len(self.weights) // 24 | 1]), axis=None
        )
        low, high = some[len(some) // 400], some[-1 - len(some) // 400]
        per_bin = _BINS / (high - low) if high - low > _ROUNDING * abs(high) else 0.0
        bins = empty_bins(_BINS)
        for piece in self._pieces():
            bin_fits(*piece, low, per_bin, bins)
        filled = np.flatnonzero(bins[:, 1])
        mass, count, least, most = bins[filled].T
        reached = np.cumsum(mass)
        home = np.minimum(np.searchsorted(reached, targets), len(filled) - 1)
        values = least[home]
        # A bin of tied fits may hold most of the sample, and needs no sorting.
        mixed = (most - least > 1e-13 * max(abs(low), abs(high)))[home]
        if not mixed.any():
            return values
        opened, place = np.unique(home[mixed], return_inverse=True)
        wanted = np.zeros(_BINS, dtype=np.uint8)
        wanted[filled[opened]] = 1
        stops = np.cumsum(count[opened]).astype(int)
        room, parts = np.empty((2, stops[-1])), []
        for piece in self._pieces():
            parts.append(room[:, : collect_fits(*piece, low, per_bin, wanted, room)].copy())
        fits, masses = np.concatenate(parts, axis=1)
        order = np.argsort(fits)
        within = targets[mixed] - (reached[opened] - np.cumsum(mass[opened]))[place]
        rank = np.searchsorted(np.cumsum(masses[order]), within)
        values[mixed] = fits[order[np.clip(rank, np.append(0, stops)[place], stops[place] - 1)]]
        return values

    def _share_below(self, fits: Floats, values: Floats, transform: Transform | None) -> Floats:
        """The share of rows whose fit is at most each value."""
        fits, order = fits if transform is None else transform(fits), np.argsort(values)
        first = np.searchsorted(values[order], fits - 1e-12 * np.minimum(np.abs(fits), 1e300))
        shares = np.empty(len(values))
        shares[order] = np.cumsum(np.bincount(first, self.weights, len(values) + 1))[:-1]
        return shares

    def distribution(self, values: Floats, transform: Transform | None = None) -> Floats:
        """The distribution function; NaN where the value lies in a tail that the grid leaves out."""
        masses = np.diff(self.edges)
        below = masses @ np.array(
            [self._share_below(coef @ self.x, values, transform) for coef in self.coefs]
        )
        too_low, too_high = (
            (below == 0) & (self.edges[0] > 0),
            (below > masses.sum() - 1e-12) & (self.edges[-1] < 1),
        )
        return np.where(too_low | too_high, np.nan, np.minimum(self.edges[0] + below, 1.0))

    @cached_property
    def _extremes(self) -> tuple[Floats, Floats]:
        """Each row's lowest and highest fit. Its unfitted quantiles lie beyond them, even if fits cross."""
        lowest, highest = np.full(len(self.weights), np.inf), np.full(len(self.weights), -np.inf)
        for coef in self.coefs:
            fits = coef @ self.x
            lowest, highest = np.minimum(lowest, fits), np.maximum(highest, fits)
        return lowest, highest

    def depends_on_tails(
        self, values: Floats, levels: Floats, n: int, transform: Transform | None = None
    ) -> Bools:
        """Could the unfitted quantiles move the distribution at these values, beside the error of n rows?"""
        lowest, highest = (self._share_below(fits, values, transform) for fits in self._extremes)
        slack = self.edges[0] * (1 - lowest) + (1 - self.edges[-1]) * highest
        negligible = _ROUNDING + _NEGLIGIBLE_SHIFT * np.sqrt(levels * (1 - levels) / n)
        return (slack > negligible) & ~np.isnan(values)

    def quantile_bounds(self, levels: Floats) -> tuple[Floats, Floats]:
        """The least and most that each quantile could be, whatever the unfitted quantiles are."""
        # One more grid point, whose fit is each row's extreme, takes the whole of a tail.
        x, coefs = np.vstack([self.x, *self._extremes]), linalg.block_diag(self.coefs, np.eye(2))
        body, low_tail, high_tail = coefs[:-2], coefs[-2], coefs[-1]
        lower = Mixture(x, self.weights, np.vstack([body, high_tail]), np.append(self.edges, 1.0))
        upper = Mixture(x, self.weights, np.vstack([low_tail, body]), np.append(0.0, self.edges))
        least, most = lower.quantiles(levels), upper.quantiles(levels)
        # At the grid's very edge, the tail itself can hold the quantile.
        in_low_tail = (levels <= self.edges[0] + _ROUNDING) & (self.edges[0] > 0)
        return np.where(in_low_tail, -np.inf, least), np.where(np.isnan(most), np.inf, most)
