"""The directions in which censoring lets a fit move freely, and what they leave of each coefficient.

Such a direction moves no informative row, and moves the others only further past their limits. A
coefficient that no such direction changes is identified, whatever becomes of the rest.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from sm_partialid._cy.simplex import Outcome
from sm_partialid._typing import Bools, Codes, Floats, Ints
from sm_partialid.quantile.estimators.base import Estimator
from sm_partialid.quantile.estimators.design import Whitener, cross_products
from sm_partialid.quantile.estimators.sample import Sample

FEW_ROWS_A_COLUMN = 10
_ZERO = 1e-6
_MOST_KEPT = 64


class Flat(NamedTuple):
    """The set of equally good fits around one of them.

    ``sides`` is 0 for an identified coefficient, ``inf`` or ``-inf`` for one that is unbounded on that
    side alone, and NaN otherwise. Each row of ``rays`` is a free direction, and ``movers`` has the rows of
    the sample that it alone moves. ``movers`` is empty unless the rays are free one way only.
    """

    sides: Floats
    rays: Floats
    movers: list[Ints]

    @classmethod
    def everywhere(cls, columns: int) -> "Flat":
        """Nothing is identified."""
        return cls(np.full(columns, np.nan), np.eye(columns), [])


class FlatFinder:
    """Finds the flats of one sample. Positive weights do not change them, so draws share the work."""

    def __init__(self, kind: type[Estimator], sample: Sample) -> None:
        self.kind, self.sample = kind, sample
        self._seen: dict[bytes, Flat] = {}

    @cached_property
    def _whitener(self) -> Whitener:
        return Whitener(self.sample.x)

    @cached_property
    def _x(self) -> Any:
        return self._whitener.design(self.sample.x).matrix()

    def sides(self, minimisers: Floats, outcomes: Codes) -> Floats:
        """``Flat.sides`` of any array of fits. Added to them, it leaves the identified coefficients
        finite."""
        sides = np.zeros(minimisers.shape)
        for at in zip(*np.nonzero(outcomes != Outcome.SOLVED), strict=True):
            sides[at] = np.nan if outcomes[at] == Outcome.STALLED else self.around(minimisers[at]).sides
        return sides

    def around(self, minimiser: Floats) -> Flat:
        """The flat at a fit that the solver has found not to be identified."""
        sample, columns = self.sample, len(minimiser)
        if np.isnan(minimiser).any():
            return Flat.everywhere(columns)
        informative = self.kind.informative(sample, minimiser)
        values, vectors = np.linalg.eigh(cross_products(self._x[informative]))
        null = vectors[:, values <= _ZERO**2 * len(informative)]
        # A plane that passes under a handful of rows pins down some coefficients by chance.
        few = min(FEW_ROWS_A_COLUMN * (columns - null.shape[1]), sample.count / 4)
        if null.shape[1] in (0, columns) or informative.sum() < few * sample.points:
            return Flat.everywhere(columns)
        moves = self._x @ null
        moved = np.flatnonzero(np.abs(moves).max(axis=1) > _ZERO)
        is_under = sample.x[moved] @ minimiser <= sample.left[moved] + sample.margin
        key = moved.tobytes() + is_under.tobytes()
        if (flat := self._seen.get(key)) is None:
            flat = self._flat(null, moved, moves[moved], is_under)
            if len(self._seen) < _MOST_KEPT:
                self._seen[key] = flat
        return flat

    def _flat(self, null: Floats, moved: Ints, moves: Floats, is_under: Bools) -> Flat:
        edges = _edges_of_cone(np.where(is_under[:, None], -moves, moves))
        rays = self._whitener.directions((null if edges is None else null @ edges).T)
        rises, falls = (rays > 0).any(axis=0), (rays < 0).any(axis=0)
        if edges is None:
            return Flat(np.where(rises | falls, np.nan, 0.0), rays, [])
        moving = np.abs(moves @ edges) > _ZERO
        movers = [moved[alone] for alone in (moving & (moving.sum(axis=1, keepdims=True) == 1)).T]
        return Flat(np.select([rises & falls, rises, falls], [np.nan, np.inf, -np.inf], 0.0), rays, movers)

    def near_edge(self, flat: Flat, minimiser: Floats, weights: Floats, q: float) -> Floats:
        """The fit moved along each ray to the ``q`` quantile of its rows' outcomes as they were recorded.

        Censoring only hides how much further they lie, so that point bounds the truth on the closed side.
        """
        edge = minimiser.copy()
        for ray, rows in zip(flat.rays, flat.movers, strict=False):
            x = self.sample.x[rows]
            rates = x @ ray
            steps, masses = (self.sample.y[rows] - x @ minimiser) / rates, weights[rows] * np.abs(rates)
            order = np.argsort(steps)
            reached = np.searchsorted(np.cumsum(masses[order]), masses @ np.where(rates > 0, q, 1 - q))
            edge += ray * steps[order[min(reached, len(rows) - 1)]]
        return edge


def _edges_of_cone(moves: Floats) -> Floats | None:
    """Columns that generate the cone ``moves @ d >= 0``, if it has one for each dimension."""
    if not len(moves):
        return None
    moves = moves / np.linalg.norm(moves, axis=1, keepdims=True)
    moves = moves[np.unique(moves.round(9) + 0.0, axis=0, return_index=True)[1]]
    heights = moves @ np.linalg.lstsq(moves, np.ones(len(moves)), rcond=None)[0]
    if len(moves) < moves.shape[1] or heights.min() < _ZERO:
        return None
    # Among points on one plane, pivoting picks corners of their hull.
    corners = linalg.qr((moves / heights[:, None]).T, mode="r", pivoting=True)[1][: moves.shape[1]]
    edges = np.linalg.pinv(moves[corners])
    return edges if (moves @ edges).min() > -_ZERO else None
