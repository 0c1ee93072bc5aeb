"""The ends of one problem's sets, at any ratio and level.

An end is a function of its ratio and level alone, whatever was asked before: each is reached by the same
steps.
"""

from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from sm_partialid._typing import Floats
from sm_partialid.bounds.completion.climb import FULL_PACE, leap
from sm_partialid.bounds.completion.equations import ARBITRARY, INDEPENDENT, Aim, Equations, Ratio, State
from sm_partialid.bounds.completion.hazard_equations import HazardEquations
from sm_partialid.bounds.completion.peaks import (
    FAILED,
    PRECISION,
    SAME,
    Peak,
    first_starts,
    highest,
    other_starts,
)
from sm_partialid.bounds.completion.quantile_equations import (
    QuantileEquations,
    QuantileRows,
    stepped_equations,
)
from sm_partialid.bounds.completion.radius import Support
from sm_partialid.bounds.problems import Problem, QuantileProblem
from sm_partialid.bounds.problems.targets import Target
from sm_partialid.bounds.queries import End

# A finite ratio is reached through each of these that lies below it.
RUNGS = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 16.0, 64.0)


def _inner(ratio: Ratio) -> Ratio | None:
    """The widest rung that lies strictly inside ``ratio``."""
    rungs = ((max(ratio[0], 1 / rung), min(ratio[1], rung)) for rung in reversed(RUNGS))
    return next((rung for rung in rungs if not np.allclose(rung, ratio, rtol=1e-12, atol=0)), None)


class Completions:
    """``effort`` multiplies the number of starts that are tried where the first ones end apart."""

    def __init__(self, problem: Problem, effort: float = 1.0, equations: Equations | None = None) -> None:
        self.problem, self.effort, self._given = problem, effort, equations
        self._peaks: dict[Aim, Peak] = {}
        self._supports: dict[Target, Support] = {}

    @cached_property
    def _rows(self) -> QuantileRows:
        assert isinstance(self.problem, QuantileProblem)
        return QuantileRows(self.problem)

    @cached_property
    def stepped(self) -> tuple[Equations, bool]:
        """The equations for a finite ratio, and whether their steps are fine enough."""
        if isinstance(self.problem, QuantileProblem):
            return stepped_equations(self._rows)
        return self._given or HazardEquations(self.problem), True

    @cached_property
    def arbitrary(self) -> Equations:
        """The equations for arbitrary censoring. A quantile then needs no lower levels, unless rows were
        cut."""
        if isinstance(self.problem, QuantileProblem) and self._rows.n_free == self._rows.n_censored:
            return QuantileEquations(self._rows, 1)
        return self.stepped[0]

    @cached_property
    def _edge(self) -> "Completions":
        assert isinstance(self.arbitrary, HazardEquations)
        return Completions(self.problem, self.effort, self.arbitrary.on_edge())

    def equations(self, ratio: Ratio) -> Equations:
        """Those that serve this ratio. Without drop-outs all ratios are one."""
        return self.arbitrary if ratio == ARBITRARY or not self.arbitrary.has_dropouts else self.stepped[0]

    def ready(self, ratio: Ratio) -> "Completions":
        """Itself, with the work done that all ends share, so that workers do not each repeat it."""
        self.arbitrary.centre()
        self.equations(ratio).centre()
        return self

    def has_fine_steps(self, ratio: Ratio) -> bool:
        """Whether the levels behind this ratio's ends, if it needs any, are fine enough."""
        is_single = (
            isinstance(equations := self.equations(ratio), QuantileEquations) and equations.levels == 1
        )
        return is_single or self.stepped[1]

    def rows_behind(self, index: int) -> float:
        """The effective number of rows behind a parameter of a quantile model, whatever their clusters."""
        pull = self._rows.reweighting.base * (self._rows.back[index] @ self._rows.x)
        return float((pull @ pull) ** 2 / np.sum(pull**4))

    def support(self, target: Target) -> Support:
        if target not in self._supports:
            self._supports[target] = self.arbitrary.support(target)
        return self._supports[target]

    def _explored(self, aim: Aim) -> Peak:
        """The peak by this aim's own search, or the inner one that it starts from if that is higher."""
        if aim not in self._peaks:
            self._peaks[aim] = self._explore(aim)
        return self._peaks[aim]

    def _start_of(self, aim: Aim) -> Aim | None:
        """The narrower aim that this one's search sets out from."""
        equations, rung = self.equations(aim.ratio), _inner(aim.ratio)
        if aim.ratio == ARBITRARY and equations.is_rough:
            return aim._replace(radius=0.0) if aim.radius and equations.has_choices else None
        if rung is None or (aim.ratio == ARBITRARY and not self._climbs_every_rung()):
            return None
        return aim._replace(ratio=rung)

    def _climbs_every_rung(self) -> bool:
        """Whether arbitrary censoring too is reached by the rungs. Otherwise it holds them by a check."""
        equations = self.arbitrary
        return not equations.is_rough and equations.has_dropouts and equations.may_have_arms

    def _explore(self, aim: Aim) -> Peak:
        equations = self.equations(aim.ratio)
        starts = first_starts(equations, aim)
        inner = self._start_of(aim)
        below = Peak(-np.inf) if inner is None else self._explored(inner)
        if below.height == np.inf and below.settled:
            return below
        if below.coefs is not None:
            onward = [self._leap(equations, aim, below)]
            starts = chain(
                onward, starts if aim.ratio == ARBITRARY or not onward[0] else other_starts(equations, aim)
            )
        peak = highest(equations, aim, starts, self.effort)
        if peak.touched_edge and aim.target != self.problem.size - 1:
            peak = max(peak, self._along_edge(aim), key=lambda each: each.height)
        return below if peak.height < below.height < np.inf else peak

    def _along_edge(self, aim: Aim) -> Peak:
        """The peak with a frailty's variance held at its least, or one that is reached from there.

        It counts once any completion puts the variance there: an ascent that kept to such completions would
        stall wherever the root leaves the edge.
        """
        equations, along = self.arbitrary, self._edge._explored(aim)
        assert isinstance(equations, HazardEquations)
        if along.coefs is None or along.height == np.inf:
            return along
        state = self._leap(self._edge.arbitrary, aim, along)
        start = state and leap(equations, aim, state, equations.released_leads(aim, state))
        inside = highest(equations, aim, [start] if start and not start.on_edge else [], self.effort)
        return inside if inside.height > along.height and inside.coefs is not None else along

    @staticmethod
    def _leap(equations: Equations, aim: Aim, peak: Peak) -> State | None:
        assert peak.coefs is not None and peak.leads is not None
        return leap(equations, aim, State(np.empty(0), np.empty(0), peak.coefs), peak.leads)

    def peak(self, aim: Aim) -> Peak:
        """The peak, held within that under arbitrary censoring."""
        outermost = aim._replace(ratio=ARBITRARY)
        if aim == outermost or not self.arbitrary.has_dropouts:
            peak = self._explored(outermost)
            return self._without_cuts(aim) if peak.height == -np.inf else peak
        peak = self._explored(aim)
        # Where the root runs off the other way, the first wider ratio at which it does not gives a valid end.
        for rung in RUNGS:
            if peak.height == -np.inf:
                wider = min(aim.ratio[0], 1 / rung), max(aim.ratio[1], rung)
                peak = self._explored(aim._replace(ratio=wider))
        if self._climbs_every_rung() and np.isfinite(peak.height):
            return peak
        outer, unit = self.peak(outermost), self.arbitrary.unit(aim.target)
        if peak.height == -np.inf:
            return outer
        if outer.height == np.inf or peak.height < outer.height - 3 * PRECISION * unit:
            return peak
        farther = self._confirmed(aim, peak) if peak.height > outer.height + SAME * unit else -np.inf
        if farther > outer.height + SAME * unit:
            return peak._replace(height=farther)
        return outer if peak.height == np.inf else peak._replace(height=outer.height, settled=outer.settled)

    @cached_property
    def _unmarked(self) -> "Completions":
        sampling = self.problem.sampling._replace(independent=None)
        return Completions(replace(self.problem, sampling=sampling), self.effort)

    def _without_cuts(self, aim: Aim) -> Peak:
        """A valid end where a quantile lies beyond rows that were cut: take them for drop-outs, which is
        wider."""
        if not isinstance(self.problem, QuantileProblem) or self._rows.n_free == self._rows.n_censored:
            return FAILED
        return self._unmarked.peak(aim if self.arbitrary.has_dropouts else aim._replace(ratio=INDEPENDENT))

    def _confirmed(self, aim: Aim, peak: Peak) -> float:
        """How much of a height arbitrary censoring can reach from there. The rest is the error of the
        steps."""
        if peak.coefs is None or peak.leads is None:
            return -np.inf
        is_same = self.equations(aim.ratio) is self.arbitrary
        if is_same and peak.height < np.inf:
            return peak.height
        outermost = aim._replace(ratio=ARBITRARY)
        last = peak if is_same else peak._replace(coefs=peak.coefs[-1:], leads=peak.leads[-1:])
        start = self._leap(self.arbitrary, outermost, last)
        return min(peak.height, highest(self.arbitrary, outermost, [start], self.effort).height)

    def end(self, target: Target, sign: int, ratio: Ratio, radius: float) -> End:
        """One end, in the user's units."""
        equations, safe = self.arbitrary, self.support(target).safe_radius
        aim = Aim(target, sign, ratio, min(radius, safe))
        peak = Peak(np.inf) if np.isinf(radius) else self.peak(aim)
        if 0 < radius < np.inf and equations.may_have_arms:
            # The search for the bounds may have found an arm that the set's missed.
            peak = max(peak, self.peak(aim._replace(radius=0.0)), key=lambda each: each.height)
        height = peak.height
        if radius > safe and np.isfinite(height):
            # Weights cannot reach beyond the most extreme of a few units, so the rest of the way is a
            # straight line.
            height += (radius / safe - 1) * max(height - self.peak(aim._replace(radius=0.0)).height, 0.0)
        params = np.full(self.problem.size, np.nan) if peak.coefs is None else equations.params(peak.coefs)
        return End(equations.value(aim, height), params, radius, peak.settled)

    def estimate(self) -> Floats:
        """The parameters under independent censoring; NaN for those that the data leave open."""
        equations = self.equations(INDEPENDENT)
        centre = equations.centre()
        if centre is None:
            return np.full(self.problem.size, np.nan)
        params = equations.params(centre.coefs)
        for index in range(len(params)):
            advice = equations.advise(Aim(index, 1, INDEPENDENT, 0.0), centre, None, 0.0)
            if advice.loose or abs(advice.strain) > SAME * equations.unit(index):
                params[index] = np.nan
        return params

    def earliness(self, target: Target, sign: int, ratio: Ratio, radius: float) -> Floats:
        """For each of the problem's rows, how early the completion behind an end has it end, from 0 to 1."""
        aim = Aim(target, sign, ratio, min(radius, self.support(target).safe_radius))
        equations, early = self.equations(ratio), np.full(len(self.problem.exog), np.nan)
        peak = self._explored(aim) if equations.has_dropouts and ratio != INDEPENDENT else FAILED
        if peak.coefs is not None:
            state = State(equations.policy(ratio, 0.5), equations.reweighting.base, peak.coefs)
            state.policy = equations.advise(aim, state, peak.leads, FULL_PACE).policy
            early[equations.order] = equations.earliness(aim, state)
        return early
