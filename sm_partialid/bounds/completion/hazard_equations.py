"""The score of a hazard model's grouped likelihood, with censored rows carried on to a horizon."""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sm_partialid._cy.completion_periods import Pass
from sm_partialid._typing import Bools, Floats
from sm_partialid.bounds.completion.boxed_newton import Box, divided, find_root, uphill
from sm_partialid.bounds.completion.equations import INDEPENDENT, Advice, Aim, Ratio, State, neutral_chance
from sm_partialid.bounds.completion.periods import DROPPED_OUT, Periods
from sm_partialid.bounds.completion.radius import Support, WorkingModel
from sm_partialid.bounds.completion.reweighting import Reweighting
from sm_partialid.bounds.problems import HazardProblem
from sm_partialid.bounds.problems.targets import Prediction, Target
from sm_partialid.duration.families import Frailty, Gamma

DIFFERENCE = 1e-7
# Newton's steps are damped by this share of a well-determined direction's curvature.
DAMPING = 1e-6
# A target is loose once the damping makes this share of its variance.
LOOSE = 0.03
# The standard error above which a frailty's spread is weakly determined.
WEAK = 0.2
LEAST_SHAPE = 1e-4
ROWS_IN_A_PRODUCT = 16_384


class HazardEquations:
    """See ``Equations``. A unit of ``coefs`` moves log z by about 1; they map to raw parameters linearly."""

    is_rough = False

    def __init__(self, problem: HazardProblem) -> None:
        self.problem, self.family, self.periods = problem, problem.family, Periods(problem)
        family, periods = self.family, self.periods
        self.order, self.has_choices = periods.order, bool(periods.n_choices)
        self.has_dropouts = bool(np.any(periods.blocks[:, 4] == DROPPED_OUT))
        self.reweighting = Reweighting(problem.sampling, self.order, len(problem.exog))
        self.x, back = self.reweighting.whitened(problem.exog[self.order])
        shares = self.reweighting.base / len(self.order)
        self.events = float(self.reweighting.base @ periods.ended)

        # Inner parameters are the raw ones, with the coefficients of the whitened columns.
        self.start = np.zeros(family.size)
        self.start[family.pieces] = not family.has_levels
        logs, slopes = (
            periods.parts(part)[0][periods.last] for part in family.log_baseline(periods.basis, self.start)
        )
        level = np.log(shares @ periods.ended) - np.log(shares @ np.exp(logs - logs.max())) - logs.max()
        if family.has_levels and len(family.baseline.names) == periods.basis.shape[1]:
            self.start[family.pieces] = level
        else:
            self.start[: family.k] = level * (self.x @ shares)
        metric = np.eye(family.size)
        metric[: family.k, family.pieces] = self.x @ (shares[:, None] * slopes)
        # A little ridge, since the data may say nothing of a piece or of the shape.
        metric[family.pieces, family.pieces] = slopes.T @ (shares[:, None] * slopes) + 0.03 * np.eye(
            slopes.shape[1]
        )
        self.inner = np.linalg.inv(np.linalg.cholesky(np.triu(metric) + np.triu(metric, 1).T)).T
        self.raw, self.origin = self.inner.copy(), self.start.copy()
        self.raw[: family.k], self.origin[: family.k] = (
            back @ self.inner[: family.k],
            back @ self.start[: family.k],
        )
        self._boxes: dict[int, Box] = {}
        self.has_edge = family.has_frailty and bool(family.box[0, -1] < family.box[1, -1])

    def on_edge(self) -> "HazardEquations":
        """These equations with the frailty's variance held at its least."""
        held, limits = copy(self), self.family.limits.copy()
        limits[1, -1] = limits[0, -1]
        held.family, held.has_edge, held._boxes = replace(self.family, limits=limits), False, {}
        for cached in ("_centre", "may_have_arms"):
            vars(held).pop(cached, None)
        return held

    def _largest_spread(self, cap: int) -> float:
        return 20.0 * 2.5**cap if isinstance(self.family.frailty, Gamma) else 5.0 + 2 * cap

    def _box(self, cap: int) -> Box:
        if cap not in self._boxes:
            family, (low, high) = self.family, self.family.box.copy()
            if not family.has_levels:
                low[family.k] = min(max(low[family.k], LEAST_SHAPE), high[family.k])
            if family.has_frailty and np.isinf(family.limits[1, -1]):
                high[-1] = low[-1] + self._largest_spread(cap)
            limited = np.isfinite(low) | np.isfinite(high)
            self._boxes[cap] = Box(self.raw[limited], *(np.array([low, high]) - self.origin)[:, limited])
        return self._boxes[cap]

    def _stretch(self, coefs: Floats) -> float:
        """A gamma frailty flattens the effect of log z on survival by about this factor."""
        return 1 + max(float(self.inner[-1] @ coefs), 0.0) if isinstance(self.family.frailty, Gamma) else 1.0

    def _longest(self, coefs: Floats, step: Floats) -> float:
        moved = np.abs((self.inner[: self.family.k] @ step) @ self.x).max()
        return self._stretch(coefs) / max(float(np.sqrt(step @ step)), moved / 4, 1e-300)

    def _pass(self, ratio: Ratio, inner: Floats, index: Floats) -> tuple[Pass, Floats, Floats]:
        """The kernel at these parameters, and the gradient of log Lambda at the edges and at the entries."""
        family, periods = self.family, self.periods
        logs, slopes = family.log_baseline(periods.basis, inner)
        edges, lost, entry = periods.parts(logs)
        at_edges, _, at_entry = periods.parts(slopes)
        spread = max(inner[-1], 0.0) if family.has_frailty else 0.0
        law = family.frailty.code if family.box[1, -1] else Frailty.code
        kernel = Pass(periods.blocks, law, spread, *ratio, index, edges, at_edges, lost, entry)
        return kernel, at_edges, at_entry

    def _row_scores(self, ratio: Ratio, policy: Floats, inner: Floats, index: Floats) -> Floats:
        """Each row's score for its index, then for the parameters that are no coefficients."""
        kernel, _, at_entry = self._pass(ratio, inner, index)
        scores = kernel.scores(policy)
        if len(at_entry):
            scores[1:-2] += at_entry.T * scores[-1]
        return scores[: self.family.size - self.family.k + 1]

    def _at(self, coefs: Floats) -> tuple[Floats, Floats]:
        inner = self.start + self.inner @ coefs
        return inner, inner[: self.family.k] @ self.x

    def _total(self, scores: Floats, weights: Floats) -> Floats:
        return np.concatenate([self.x @ (weights * scores[0]), scores[1:] @ weights])

    def _score(self, ratio: Ratio, policy: Floats, weights: Floats, coefs: Floats) -> Floats:
        return self._total(self._row_scores(ratio, policy, *self._at(coefs)), weights) @ self.inner

    def _derivatives(
        self, ratio: Ratio, policy: Floats, weights: Floats, coefs: Floats
    ) -> tuple[Floats, Floats]:
        """Minus the score's Jacobian, damped, and the score. One difference in the index serves every
        column."""
        (inner, index), k, size = self._at(coefs), self.family.k, self.family.size
        scores, stretch = self._row_scores(ratio, policy, inner, index), self._stretch(coefs)
        total, jacobian = self._total(scores, weights), np.zeros((size, size))
        step = DIFFERENCE * stretch
        by_index = (self._row_scores(ratio, policy, inner, index + step) - scores) * (weights / step)
        for start in range(0, len(index), ROWS_IN_A_PRODUCT):
            x, slopes = (part[:, start : start + ROWS_IN_A_PRODUCT] for part in (self.x, by_index))
            jacobian[:k, :k] += (x * slopes[0]) @ x.T
            jacobian[k:, :k] += slopes[1:] @ x.T
        for position in range(k, size):
            # The index moves too, so that the step is short in log z whatever the unit of time.
            if self.family.box[1, position] == 0 and position == self.family.pieces.stop:
                continue
            shift = step * self.inner[:, position] * (np.arange(size) <= position)
            moved = self._row_scores(ratio, policy, inner + shift, index + shift[:k] @ self.x)
            change = self._total(moved - scores, weights) - jacobian[:, :position] @ shift[:position]
            jacobian[:, position] = change / shift[position]
        curvature = self._damping(coefs) * np.eye(size) - self.inner.T @ jacobian @ self.inner
        return curvature, total @ self.inner

    def _damping(self, coefs: Floats) -> float:
        return DAMPING * self.events / self._stretch(coefs) ** 2

    @cached_property
    def _centre(self) -> State | None:
        given, coefs = self.problem.start, np.zeros(self.family.size)
        if given is not None:
            raw = np.array([self.family.to_raw(*item) for item in enumerate(given)])
            coefs = np.linalg.solve(self.raw, raw - self.origin)
        near = State(self.policy(INDEPENDENT), self.reweighting.base, coefs)
        centre = self.solve(Aim(0, 1, INDEPENDENT, 0.0), near.policy, near.weights, near)
        return centre and self._differentiated(INDEPENDENT, centre)

    def _differentiated(self, ratio: Ratio, state: State) -> State:
        if "derivatives" not in state.work:
            state.work["derivatives"] = self._derivatives(ratio, state.policy, state.weights, state.coefs)
        return state

    def centre(self) -> State | None:
        return self._centre

    def policy(self, ratio: Ratio, fast: float | None = None) -> Floats:
        hazard = self.events / len(self.order) / self.periods.count * 1.5
        # One spare entry gives the kernel an address where there is no choice.
        return np.full(
            self.periods.n_choices + 1, neutral_chance(ratio, hazard) if fast is None else fast, float
        )

    def solve(self, aim: Aim, policy: Floats, weights: Floats, near: State) -> State | None:
        root = find_root(
            partial(self._score, aim.ratio, policy, weights),
            lambda coefs: self._derivatives(aim.ratio, policy, weights, coefs)[0],
            self._longest,
            near.coefs,
            near.work["derivatives"][0] if "derivatives" in near.work else None,
            self._box(aim.cap),
        )
        if root is None:
            return None
        coefs, held = root
        return State(
            policy,
            weights,
            coefs,
            {"held": held},
            self.has_edge and bool(held[-1]) and not self._at_cap(aim, coefs),
        )

    def _at_cap(self, aim: Aim, coefs: Floats) -> bool:
        box = self._box(aim.cap)
        return bool(box.high[-1] - box.rows[-1] @ coefs < 1e-3 * (box.high[-1] - box.low[-1]))

    def _gradient(self, target: Target, coefs: Floats) -> tuple[float, Floats]:
        """A raw parameter, or minus the log of the integrated hazard, and its gradient."""
        value, gradient = self.family.gradient(target, self.origin + self.raw @ coefs)
        if not isinstance(target, Prediction):
            return value, gradient @ self.raw
        hazard = -np.log(np.clip(value, 1e-300, 1 - 1e-15))
        return -float(np.log(hazard)), gradient @ self.raw / (max(value, 1e-300) * hazard)

    def _leads(self, aim: Aim, state: State, held: Bools) -> Floats:
        curvature, goal = state.work["derivatives"][0], aim.sign * self._gradient(aim.target, state.coefs)[1]
        if not held.any():
            return divided(uphill(curvature).T, goal)
        free = self._box(aim.cap).split(held)[1]
        return free @ divided(uphill(free.T @ curvature @ free).T, goal @ free)

    def advise(self, aim: Aim, state: State, leads: Floats | None, pace: float) -> Advice:
        family, strain, loose = self.family, 0.0, False
        if leads is None:
            self._differentiated(aim.ratio, state)
            leads, goal = (
                self._leads(aim, state, state.work["held"]),
                self._gradient(aim.target, state.coefs)[1],
            )
            loose = bool(
                self._damping(state.coefs) * (leads @ leads)
                > LOOSE * abs(goal @ leads) + 1e-20 * (goal @ goal)
            )
            strain = self._strain(aim, state, leads)
        inner, index = self._at(state.coefs)
        kernel, at_edges, at_entry = self._pass(aim.ratio, inner, index)
        lead, size = self.inner @ leads, np.sqrt(leads @ leads) + 1e-150
        spread = lead[-1] if family.has_frailty else 0.0
        products = lead[: family.k] @ self.x, at_edges @ lead[family.pieces], at_entry @ lead[family.pieces]
        policy, influence = kernel.advise(
            state.policy, *products, spread, pace * self._stretch(state.coefs) / size
        )
        before = float(leads @ state.work["derivatives"][1]) if "derivatives" in state.work else 0.0
        return Advice(leads, policy, influence, before, strain, loose)

    def _strain(self, aim: Aim, state: State, leads: Floats) -> float:
        """The height's slope in the cap on the frailty's spread, times the way to the next cap."""
        family, box = self.family, self._box(aim.cap)
        if not family.has_frailty or np.isfinite(family.limits[1, -1]) or not self._at_cap(aim, state.coefs):
            return 0.0
        pressure = (
            aim.sign * self._gradient(aim.target, state.coefs)[1] - leads @ state.work["derivatives"][0]
        )
        slope = box.pressures(state.work["held"], pressure)[-1:].sum()
        return float(slope) * (self._largest_spread(aim.cap + 1) - self._largest_spread(aim.cap))

    def _raising_leads(self, state: State) -> Floats:
        raising = Aim(self.family.size - 1, 1, INDEPENDENT, 0.0)
        return self._leads(raising, state, np.r_[state.work["held"][:-1], False])

    @cached_property
    def may_have_arms(self) -> bool:
        """Where the data leave a frailty's variance wide open, other roots can lie far out along it."""
        if not self.has_edge or not (centre := self.centre()):
            return False
        variance = abs(self._raising_leads(centre) @ self.raw[-1]) * len(self.order) / self.reweighting.nobs
        return bool(variance > (WEAK * self._stretch(centre.coefs)) ** 2)

    def other_leads(self, aim: Aim, state: State) -> Iterable[Floats]:
        return [self._raising_leads(state)] if self.may_have_arms else []

    def release(self, aim: Aim, state: State) -> Floats:
        """The multipliers at a root on the edge, were the variance free to move."""
        free = State(state.policy, state.weights, state.coefs)
        return self._leads(aim, self._differentiated(aim.ratio, free), np.r_[state.work["held"][:-1], False])

    def height(self, aim: Aim, coefs: Floats) -> float:
        return aim.sign * self._gradient(aim.target, coefs)[0]

    def value(self, aim: Aim, height: float) -> float:
        target, raw = aim.target, aim.sign * height
        if isinstance(target, Prediction):
            return float(np.exp(-np.exp(min(-raw, 700.0))))
        value, limits = (
            self.family.to_user(np.full(self.family.size, raw))[target],
            self.family.limits[:, target],
        )
        near = (
            np.abs(raw - self.family.box[:, target]) < 1e-9 * self.unit(target)
            if np.isfinite(raw)
            else [False] * 2
        )
        return float(limits[np.argmax(near)] if any(near) else np.clip(value, *limits))

    def unit(self, target: Target) -> float:
        centre = self.centre()
        coefs = np.zeros(self.family.size) if centre is None else centre.coefs
        size = (np.linalg.norm(self._gradient(target, coefs)[1]) or 1.0) * self._stretch(coefs)
        return float(size * np.sqrt(len(self.order) / self.reweighting.nobs / self.events))

    def params(self, coefs: Floats) -> Floats:
        raw = self.origin + self.raw @ coefs
        return np.array([self.value(Aim(k, 1, INDEPENDENT, 0.0), each) for k, each in enumerate(raw)])

    @cached_property
    def _working_model(self) -> WorkingModel:
        """On the rows that ended, which carry the information, with the gradient of log z's climb in their
        period."""
        family, periods, weighting, centre = self.family, self.periods, self.reweighting, self.centre()
        inner, index = self._at(np.zeros(family.size) if centre is None else centre.coefs)
        if family.has_levels:
            exposure = np.diff(periods.parts(periods.basis)[0], axis=0)
            slopes = (exposure / exposure.sum(axis=1, keepdims=True))[
                :, exposure.shape[1] - len(family.baseline.names) :
            ]
        else:
            slopes = periods.parts(periods.basis)[0][1:]
        ended = periods.ended
        columns = np.vstack([self.x[:, ended], slopes[periods.last[ended] - 1].T])
        groups, correlation = weighting.groups, 0.0
        if groups is not None:
            residuals = self._row_scores(INDEPENDENT, self.policy(INDEPENDENT), inner, index)[0]
            groups, correlation = groups[ended], weighting.correlation(residuals)
        size = len(columns)
        return WorkingModel(self.inner[:size, :size].T @ columns, weighting.base[ended], groups, correlation)

    def support(self, target: Target) -> Support:
        model, centre = self._working_model, self.centre()
        contrast = self._gradient(target, np.zeros(self.family.size) if centre is None else centre.coefs)[1]
        if target == len(model.columns):
            # Every spell that ends tells of the frailty's variance alike.
            return model.support(model.columns.mean(axis=1))
        return model.support(contrast[: len(model.columns)])

    def earliness(self, state: State) -> Floats:
        return self.periods.mean_choices(state.policy)
