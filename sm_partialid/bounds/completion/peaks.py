"""The highest point of one aim: several starts, and caps moved out until they stop mattering."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from sm_partialid._typing import Floats, Ints
from sm_partialid.bounds.completion.climb import Summit, climb, leap
from sm_partialid.bounds.completion.equations import ARBITRARY, Aim, Equations, State

# In units of about a standard error: where a first ascent stops, where the best one does, and what counts as
# the same height.
ROUGHLY, PRECISION, SAME = 0.02, 1e-3, 0.1
# Heights also count as the same within this share of the way from the centre.
SAME_SHARE = 0.03
MOST_CAPS = 5
# Further starts come in lots. These are smaller where the rows, counted level by level, are more than SMALL,
# since an aim grows smoother with its sample.
MOST_STARTS, SMALL, MOST_LOTS = 60, 1000, 3


class Peak(NamedTuple):
    """The greatest height found: inf if there is no limit or the search failed, and -inf if the root runs off
    the other way, so that the equations say nothing of this end."""

    height: float
    coefs: Floats | None = None
    leads: Floats | None = None
    settled: bool = True
    touched_edge: bool = False


FAILED = Peak(np.inf, settled=False)


def first_starts(equations: Equations, aim: Aim) -> Iterator[State | None]:
    """Independent censoring, the first of the other multipliers, and the two plain extremes."""
    centre = equations.centre()
    if centre is None:
        return
    base = equations.reweighting.base
    yield equations.solve(aim, equations.policy(aim.ratio), base, centre) if equations.has_choices else centre
    yield from other_starts(equations, aim)
    for fast in (0.0, 1.0) if equations.is_rough and equations.has_choices else ():
        yield equations.solve(aim, equations.policy(aim.ratio, fast), base, centre)


def other_starts(equations: Equations, aim: Aim) -> Iterator[State | None]:
    """One start by other multipliers than those under independent censoring."""
    if (centre := equations.centre()) and (aim.radius or equations.has_choices):
        for leads in islice(equations.other_leads(aim), 1):
            yield leap(equations, aim, centre, leads)


def highest(equations: Equations, aim: Aim, starts: Iterable[State | None], effort: float) -> Peak:
    """Climb from each start and, if they end apart, from more. ``effort`` multiplies how many."""
    search = _Search(equations, aim)
    search.try_all(starts)
    centre = equations.centre()
    if (
        equations.is_rough
        and equations.has_choices
        and centre
        and (effort > 1 or not search.all_agree() or (aim.ratio == ARBITRARY and equations.may_have_arms))
    ):
        size = len(equations.order) * len(centre.coefs)
        count = int(effort * np.clip(MOST_STARTS * (SMALL / size) ** 2, 2, MOST_STARTS))
        others = islice(equations.other_leads(aim), 1, None)
        # A search that the first lot leaves in doubt gets more.
        for _ in range(MOST_LOTS):
            search.try_all(leap(equations, aim, centre, leads) for leads in islice(others, count))
            if search.is_settled():
                break
    return search.best()


class _Search:
    def __init__(self, equations: Equations, aim: Aim) -> None:
        self.equations, self.aim, self.unit = equations, aim, equations.unit(aim.target)
        self.heights: list[float] = []
        self.top: tuple[Aim, Summit] | None = None
        self.unbounded: Peak | None = None
        self.highest_failure, self.ran_away, self.touched_edge = -np.inf, False, False

    def try_all(self, starts: Iterable[State | None]) -> None:
        for start in starts if self.unbounded is None else ():
            if start is not None:
                self._ascend(self.aim, start, ROUGHLY if self.equations.is_rough else PRECISION)
            if self.unbounded is not None:
                return

    def _ascend(self, aim: Aim, state: State, tolerance: float) -> None:
        """Climb, and again at ever farther caps for as long as the cap is what stops the ascent."""
        heights: list[float] = []
        while True:
            summit = climb(self.equations, aim, state, tolerance * self.unit)
            heights.append(summit.height)
            self.touched_edge |= summit.state.on_edge
            is_held = abs(summit.strain) > ROUGHLY * self.unit
            gains = np.diff(heights[-3:])
            keeps_moving = (
                is_held and len(gains) == 2 and gains[1] * gains[0] > 0.8 * max(gains[0] ** 2, self.unit**2)
            )
            if summit.loose or (keeps_moving and gains[1] > 0):
                self.unbounded = Peak(np.inf, summit.state.coefs, summit.leads)
                return
            if keeps_moving:
                self.ran_away = True
                return
            if not is_held and summit.converged:
                self.heights.append(summit.height)
                if self.top is None or summit.height >= self.top[1].height:
                    self.top = aim, summit
                return
            aim, last = aim._replace(cap=aim.cap + 1), summit.state
            moved = (
                self.equations.solve(aim, last.policy, last.weights, last)
                if is_held and aim.cap < MOST_CAPS
                else None
            )
            if moved is None:
                self.highest_failure = max(self.highest_failure, summit.height)
                return
            state = moved

    def _alike(self) -> Ints:
        """For each ascent, from the highest down, how many ended as high as it did."""
        heights, centre = np.sort(self.heights)[::-1], self.equations.centre()
        way = heights[0] - self.equations.height(self.aim, centre.coefs) if centre else 0.0
        return np.sum(np.abs(heights - heights[:, None]) < max(SAME * self.unit, SAME_SHARE * way), axis=1)

    def all_agree(self) -> bool:
        return self.unbounded is not None or (bool(self.heights) and self._alike()[0] == len(self.heights))

    def is_settled(self) -> bool:
        """Whether several ascents reached the top: two of a few, and more of many."""
        if self.unbounded is not None or not self.equations.is_rough or not self.heights:
            return True
        return bool(self._alike()[0] >= min(len(self.heights), 2 + len(self.heights) // 20))

    def best(self) -> Peak:
        settled = self.is_settled()
        if self.top and self.equations.is_rough and self.unbounded is None:
            self._ascend(self.top[0], self.top[1].state, PRECISION)
        if self.unbounded is not None:
            return self.unbounded
        if self.top is None:
            return Peak(-np.inf) if self.ran_away else FAILED
        summit = self.top[1]
        if self.highest_failure > summit.height + SAME * self.unit:
            return FAILED
        return Peak(summit.height, summit.state.coefs, summit.leads, settled, self.touched_edge)
