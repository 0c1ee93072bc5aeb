"""A design's cells, and distances between parameter values that do not depend on units."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sm_partialid._data.checks import unit_triangle
from sm_partialid._typing import Floats, Ints
from sm_partialid.bounds.problems.targets import Fixed


class Cells(NamedTuple):
    """The distinct rows of a design, each one's count, and an order that lists the rows cell by cell."""

    rows: Floats
    counts: Ints
    order: Ints

    @classmethod
    def of(cls, exog: Floats) -> "Cells":
        order = np.lexsort(exog.T[::-1])
        ordered = exog[order]
        starts = np.flatnonzero(np.r_[True, np.any(ordered[1:] != ordered[:-1], axis=1)])
        return cls(ordered[starts], np.diff(starts, append=len(exog)), order)

    @property
    def codes(self) -> Ints:
        """The cell of each row, in ``order``."""
        return np.repeat(np.arange(len(self.counts)), self.counts)


@dataclass(frozen=True)
class Geometry:
    """Starting points, and a matrix ``root`` each of whose columns is a step that changes the fit by 1."""

    starts: list[Floats]
    root: Floats

    @classmethod
    def of_rows(cls, starts: list[Floats], rows: Floats) -> "Geometry":
        """The distance of a step is the length of ``rows @ step``."""
        triangle, scale = unit_triangle(rows)
        return cls(starts, np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None]) / scale[:, None])

    @cached_property
    def spreads(self) -> Floats:
        """How far each parameter can move within a distance of 1."""
        return np.linalg.norm(self.root, axis=1)

    @cached_property
    def metric(self) -> Floats:
        """The squared distance of a step is ``step @ metric @ step``."""
        inverse = np.linalg.inv(self.root / self.spreads[:, None]) / self.spreads
        return inverse.T @ inverse

    def steps_keeping(self, held: list[int]) -> Floats:
        """Orthonormal steps that leave the ``held`` parameters as they are."""
        if not held:
            return self.root
        steps = self.root @ np.linalg.qr(self.root[held].T, mode="complete")[0][:, len(held) :]
        steps[held] = 0.0
        return steps

    def into_box(self, theta: Floats, box: Floats) -> Floats:
        """A point of the box, with the other parameters moved so as to keep the fit near what it was."""
        held = np.zeros(len(theta), dtype=bool)
        moved, goal = theta, theta.copy()
        while (outside := (box[0] == box[1]) & ~held | (moved < box[0]) | (moved > box[1])).any():
            goal[outside] = np.clip(moved, *box)[outside]
            held |= outside
            rows = self.root[held] / self.spreads[held, None]
            shift = np.linalg.lstsq(rows, ((goal - theta) / self.spreads)[held], rcond=None)[0]
            moved = np.where(held, goal, theta + self.root @ shift)
        return moved


def narrowed(box: Floats, fixed: Fixed) -> Floats:
    """The box, a row of lows and a row of highs, with some parameters held at a value."""
    box = box.copy()
    for index, value in fixed.items():
        box[:, index] = value
    return box
