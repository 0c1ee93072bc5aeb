"""What a method has answered so far, so that nothing is computed twice."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sm_partialid.bounds.problems.targets import Fixed, Prediction
from sm_partialid.bounds.queries import End, Inversion, Query, Verdict


class Answers:
    """Ranges and tests from the inversion that ``build`` makes, when it is first needed."""

    def __init__(self, build: Callable[[], Inversion]) -> None:
        self._build = build
        self.ranges: dict[tuple[Query, float, bool], tuple[End, End]] = {}
        self.verdicts: dict[tuple[tuple[int, float], ...], Verdict] = {}

    @cached_property
    def inversion(self) -> Inversion:
        return self._build()

    def ends(self, queries: Sequence[Query], alpha: float, relax: bool = False) -> list[tuple[End, End]]:
        """The lower and upper end for each query."""
        if missing := [query for query in dict.fromkeys(queries) if (query, alpha, relax) not in self.ranges]:
            for query, ends in zip(missing, self.inversion.ranges(missing, alpha, relax), strict=True):
                self.ranges[query, alpha, relax] = self._widened(query, alpha, relax, ends)
        return [self.ranges[query, alpha, relax] for query in queries]

    def _widened(self, query: Query, alpha: float, relax: bool, ends: tuple[End, End]) -> tuple[End, End]:
        """A value accepted at a lower level belongs to this set too, even if this search missed it."""
        low, high = ends
        for (other, other_alpha, other_relax), (inner_low, inner_high) in self.ranges.items():
            is_inner = other == query and other_alpha >= alpha and other_relax <= relax
            if is_inner and not np.isnan(inner_low.value):
                low = low if low.value <= inner_low.value else inner_low
                high = high if high.value >= inner_high.value else inner_high
        return low, high

    def tests(self, hypotheses: Sequence[Fixed]) -> list[Verdict]:
        """A verdict on each hypothesis. The empty one is the model itself."""
        keys = [tuple(sorted(hypothesis.items())) for hypothesis in hypotheses]
        if missing := [key for key in dict.fromkeys(keys) if key not in self.verdicts]:
            known: dict[int, list[End]] = {}
            for (position, _, _), ends in self.parameter_ranges().items():
                known.setdefault(position, []).extend(ends)
            verdicts = self.inversion.tests([dict(key) for key in missing], known)
            self.verdicts.update(zip(missing, verdicts, strict=True))
        return [self.verdicts[key] for key in keys]

    def parameter_ranges(self) -> dict[tuple[int, float, bool], tuple[End, End]]:
        """The single parameters' ranges, by position, alpha and whether they are relaxed."""
        return {
            (query.target, alpha, relax): ends
            for (query, alpha, relax), ends in self.ranges.items()
            if isinstance(query.target, int) and query == Query(query.target)
        }

    def state(self) -> dict[str, Any]:
        """The answers as plain values."""
        ranges = [
            (target if isinstance(target, int) else tuple(target), *held, alpha, relax, *map(tuple, ends))
            for ((target, *held), alpha, relax), ends in self.ranges.items()
        ]
        return {"ranges": ranges, "verdicts": [(key, *verdict) for key, verdict in self.verdicts.items()]}

    def restore(self, state: dict[str, Any]) -> None:
        """Take back what ``state`` gave."""
        for target, fixed, joint, alpha, relax, low, high in state["ranges"]:
            query = Query(target if isinstance(target, int) else Prediction(*target), fixed, joint)
            self.ranges[query, alpha, relax] = End(*low), End(*high)
        self.verdicts = {key: Verdict(*verdict) for key, *verdict in state["verdicts"]}
