"""The distribution that a quantile process implies for a population: every row's fit at every grid point."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sm_partialid._parallel import batches
from sm_partialid._typing import Bools, Floats
from sm_partialid.quantile.distributions.grid import longest_runs, pinned_down
from sm_partialid.quantile.distributions.selection import Fits, quantiles_above

Transform = Callable[[Floats], Floats]

_FITS_AT_ONCE = 200_000
_ROUNDING = 1e-10
# A quantile is flagged if the unfitted tails could move it by this many standard errors.
_NEGLIGIBLE_SHIFT = 0.2


@dataclass(frozen=True)
class Block:
    """Rows that are fitted on the same stretch of the grid. ``coefs[j]`` holds from ``edges[j]`` to the next.

    ``x`` is columns by rows. Rows with no fit have one edge: 0 if they are taken to lie above all the others,
    and 1 if below.
    """

    x: Floats
    weights: Floats
    coefs: Floats
    edges: Floats

    @property
    def fits(self) -> Fits:
        return Fits(self.x, self.weights, self.coefs, np.diff(self.edges))

    @cached_property
    def extremes(self) -> tuple[Floats, Floats]:
        """Each row's lowest and highest fit. Its unfitted quantiles lie beyond them, even if fits cross."""
        lowest, highest = np.full(len(self.weights), np.inf), np.full(len(self.weights), -np.inf)
        for part in batches(len(self.coefs), _FITS_AT_ONCE // len(self.weights)):
            fits = self.coefs[part.start : part.stop] @ self.x
            lowest, highest = np.minimum(lowest, fits.min(axis=0)), np.maximum(highest, fits.max(axis=0))
        return lowest, highest

    def weight_below(self, fits: Floats, values: Floats, transform: Transform | None) -> Floats:
        """The weight of the rows whose fit is at most each value."""
        fits, order = fits if transform is None else transform(fits), np.argsort(values)
        first = np.searchsorted(values[order], fits - 1e-12 * np.minimum(np.abs(fits), 1e300))
        shares = np.empty(len(values))
        shares[order] = np.cumsum(np.bincount(first, self.weights, len(values) + 1))[:-1]
        return shares

    def simulated(self, draws: int, rng: np.random.Generator) -> "Block":
        """Machado and Mata's sample: random rows, each at a random grid point."""
        if not len(self.coefs):
            return self
        share = self.weights.sum()
        draws = max(round(draws * share), 1)
        rows = np.searchsorted(np.cumsum(self.weights)[:-1], share * rng.random(draws))
        points = np.searchsorted(self.edges[1:-1], rng.uniform(self.edges[0], self.edges[-1], draws))
        values = np.einsum("ki,ik->i", self.x[:, rows], self.coefs[points])
        return Block(values[None], np.full(draws, share / draws), np.ones((1, 1)), self.edges[[0, -1]])


class Mixture:
    """Blocks of rows whose weights sum to 1.

    The distribution function is the mass that lies under the grid plus that of the fits up to a value. Where
    the grid stops short of 0 or 1, that is right only at values between every row's first and last fit.
    """

    def __init__(self, blocks: list[Block]) -> None:
        self.blocks, self._fitted = blocks, [block for block in blocks if len(block.coefs)]
        self._unfitted = sum(block.weights.sum() for block in blocks if not len(block.coefs))
        ends = np.sum([block.weights.sum() * block.edges[[0, -1]] for block in blocks], axis=0)
        self.covered = (round(float(ends[0]), 12), round(float(ends[1]), 12))

    @classmethod
    def of(
        cls, x: Floats, weights: Floats, coefs: Floats, edges: Floats, flats: Floats | None = None
    ) -> "Mixture":
        """From any weights; rows that have none are dropped. See ``pinned_down`` for ``flats``."""
        if not weights.all():
            x, weights = x.compress(weights > 0, axis=1), weights[weights > 0]
        weights = weights / weights.sum()

        def block(rows: Bools | slice, start: int, stop: int) -> Block:
            own, path = np.ascontiguousarray(x[:, rows]), np.ascontiguousarray(coefs[start:stop])
            return Block(own, weights[rows], path, edges[start : stop + 1])

        if flats is None or not flats.any():
            (start,), (stop,) = longest_runs(~np.isnan(coefs[:, :1]))
            return cls([block(slice(None), start, stop) if stop else _unfitted(x, weights, below=False)])
        starts, stops = longest_runs(pinned_down(x, coefs, flats))
        below = (stops == 0) & (flats[len(flats) // 2] @ x < 0)
        kinds = np.where(below, -1, starts * len(edges) + stops)
        blocks = []
        for kind in np.unique(kinds):
            rows = kinds == kind
            if kind > 0:
                blocks.append(block(rows, *divmod(int(kind), len(edges))))
            else:
                blocks.append(_unfitted(x[:, rows], weights[rows], below=kind < 0))
        return cls(blocks)

    @property
    def edges(self) -> Floats:
        """The cells of the grid that most rows have, squeezed into the range that is covered."""
        edges = max(self._fitted, key=lambda block: block.weights.sum()).edges
        return edges if len(self.blocks) == 1 else np.interp(edges, edges[[0, -1]], self.covered)

    def simulated(self, draws: int, rng: np.random.Generator) -> "Mixture":
        """A random sample of the fits."""
        return Mixture([block.simulated(draws, rng) for block in self.blocks])

    def quantiles(self, levels: Floats) -> Floats:
        """The least value at which the distribution reaches each level; NaN beyond the covered range."""
        return quantiles_above(self.covered[0], [block.fits for block in self._fitted], levels)

    def distribution(self, values: Floats, transform: Transform | None = None) -> Floats:
        """The distribution function; NaN where the value lies in a tail that the grid leaves out."""
        (low, high), below = self.covered, np.zeros(len(values))
        for block in self._fitted:
            shares = [block.weight_below(coef @ block.x, values, transform) for coef in block.coefs]
            below += np.diff(block.edges) @ np.array(shares)
        outside = (below == 0) & (low > 0) | (below > high - low - 1e-11) & (high < 1)
        return np.where(outside, np.nan, np.minimum(low + below, 1.0))

    def depends_on_tails(
        self, values: Floats, levels: Floats, n: int, transform: Transform | None = None
    ) -> Bools:
        """Could the unfitted quantiles move the distribution at these values, beside the error of n rows?"""
        slack = np.full(len(values), float(self._unfitted))
        for block in self._fitted:
            if block.edges[0] > 0 or block.edges[-1] < 1:
                lowest, highest = (block.weight_below(fits, values, transform) for fits in block.extremes)
                slack += block.edges[0] * (block.weights.sum() - lowest) + (1 - block.edges[-1]) * highest
        negligible = _ROUNDING + _NEGLIGIBLE_SHIFT * np.sqrt(levels * (1 - levels) / n)
        return (slack > negligible) & ~np.isnan(values)

    def quantile_bounds(self, levels: Floats, values: Floats | None = None) -> tuple[Floats, Floats]:
        """The least and most that each quantile could be, whatever the unfitted quantiles are.

        The quantiles themselves, ``values``, are the bound on a side that has no tail, which saves a pass.
        """
        body, low_tails, high_tails, floor = [], [], [], float(self._unfitted)
        for block in self._fitted:
            # At their nearest, a row's unfitted quantiles all lie at its extreme fit.
            (lowest, highest), (start, stop) = block.extremes, block.edges[[0, -1]]
            body.append(block.fits)
            low_tails += [Fits.of_values(lowest, block.weights, start)] if start > 0 else []
            high_tails += [Fits.of_values(highest, block.weights, 1 - stop)] if stop < 1 else []
            floor += start * block.weights.sum()
        least, most = (
            values
            if values is not None and not (tails or self._unfitted)
            else quantiles_above(start, body + tails, levels)
            for start, tails in ((floor, high_tails), (0.0, low_tails))
        )
        # At the grid's very edge, the tail itself can hold the quantile.
        in_low_tail = (levels <= floor + _ROUNDING) & (floor > 0)
        return np.where(in_low_tail, -np.inf, least), np.where(np.isnan(most), np.inf, most)

    def ranges_around(self, values: Floats, levels: Floats, n: int) -> Floats:
        """Quantiles, then the least and most of each: its bounds, or itself if the tails hardly count."""
        ranges = np.tile(values, (3, 1))
        if (loose := np.isnan(values) | self.depends_on_tails(values, levels, n)).any():
            least, most = self.quantile_bounds(levels[loose], values[loose])
            ranges[1:, loose] = np.fmin(least, values[loose]), np.fmax(most, values[loose])
        return ranges


def _unfitted(x: Floats, weights: Floats, below: bool) -> Block:
    return Block(x, weights, np.empty((0, len(x))), np.array([float(below)]))
