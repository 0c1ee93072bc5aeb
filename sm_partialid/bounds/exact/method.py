"""``method="exact"``: what it takes, and how it is built for each problem."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sm_partialid._data.columns import count_rows
from sm_partialid.bounds.exact.families import RAMPS
from sm_partialid.bounds.exact.hazard_search import HazardSearch
from sm_partialid.bounds.exact.inversion import ExactInversion
from sm_partialid.bounds.exact.moments import Scores
from sm_partialid.bounds.exact.quantile_search import QuantileSearch
from sm_partialid.bounds.exact.rank_spans import RankSpans, Reading, cut_rows, span_times
from sm_partialid.bounds.problems import HazardProblem, Problem, QuantileProblem
from sm_partialid.bounds.queries import Caveat, Method, Settings
from sm_partialid.duration.families import Step
from sm_partialid.exceptions import CoverageWarning


class _QuantileInversion(ExactInversion):
    def __init__(self, problem: QuantileProblem, settings: Settings) -> None:
        make_search = partial(QuantileSearch, problem, settings["effort"])
        super().__init__(problem, Scores.steps(problem.q), make_search, settings)

    def notes(self) -> list[str]:
        unused = (
            "This test treats the rows marked independent= as arbitrarily censored, which is valid but wide. "
            'method="completion" uses the mark.'
        )
        return super().notes() + [unused] * (self.problem.sampling.independent is not None)


class _HazardInversion(ExactInversion):
    problem: HazardProblem

    def __init__(self, problem: HazardProblem, settings: Settings) -> None:
        # A fit saved by 0.1.0 has no such setting, and keeps the test that made its numbers.
        seed = settings["seed"] if settings.get("randomize", True) else None
        self.reading = Reading(seed, uses_cuts="randomize" in settings)
        make_search = partial(HazardSearch, problem, RankSpans.of(problem, self.reading), settings["effort"])
        super().__init__(problem, RAMPS, make_search, settings)

    def _has_spans(self) -> bool:
        start, stop = span_times(self.problem, self.reading)[0]
        return bool(np.any(start < stop))

    def specification(self) -> dict[str, str]:
        return {"Ranks": "drawn"} if self.reading.seed is not None and self._has_spans() else {}

    def notes(self) -> list[str]:
        notes = super().notes()
        if cuts := np.count_nonzero(cut_rows(self.problem, self.reading)):
            notes[0] = notes[0].replace(
                "anything.", f"anything, but for {count_rows(cuts)} cut independently of the duration."
            )
        if not self._has_spans():
            return notes
        start = "Where a spell's rank is known only within a range,"
        if self.reading.seed is not None:
            return [*notes, f"{start} it is drawn once, so the sets move with rng. Compare several."]
        return [
            *notes,
            f"{start} its score is averaged over that range. The level then rests on a normal limit; "
            "randomize=True makes it exact, and the sets noisier.",
        ]

    def caveats(self) -> list[Caveat]:
        if not (tied := self.problem.largest_tie()):
            return []
        text = (
            f"{count_rows(tied)} share one completed duration, which the model rules out. If durations are "
            "recorded in whole periods, pass resolution=; without it the sets may not keep their level."
        )
        return [(CoverageWarning, text)]


def _build(problem: Problem, settings: Settings) -> ExactInversion:
    if isinstance(problem, QuantileProblem):
        return _QuantileInversion(problem, settings)
    return _HazardInversion(problem.observed(), settings)


def _check(problem: Problem, settings: Settings, columns: Sequence[str]) -> None:
    """Refuse spells that the step baseline would have ended before they entered."""
    if isinstance(problem, HazardProblem) and isinstance(baseline := problem.family.baseline, Step):
        early = problem.completed & (
            baseline.piece_of(problem.seen.entry) == baseline.piece_of(problem.durations)
        )
        if early.any():
            raise ValueError(
                f"Under the step baseline a spell ends at a break, but no break lies between entry and exit "
                f'in {count_rows(early.sum())}. Use more breaks, or baseline="piecewise".'
            )


EXACT = Method(
    _build,
    options=("randomize",),
    refused={
        "groups": "the exact test needs independent rows",
        "weights": "the exact test is not valid for weighted rows",
    },
    default_draws=4999,
    most_parameters=60,
    check=_check,
)
