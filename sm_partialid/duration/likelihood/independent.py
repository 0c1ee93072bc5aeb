"""The log-likelihood of independent spells, and its derivatives."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sm_partialid._typing import Floats, Ints
from sm_partialid.duration.families import Baseline
from sm_partialid.duration.likelihood.spells import Spells
from sm_partialid.duration.likelihood.terms import Hazard, Law, Term

BLOCK_ROWS = 4096  # a block's arrays stay in cache


class Likelihood:
    """The weighted log-likelihood of one sample and baseline, under any law."""

    def __init__(self, x: Floats, spells: Spells, baseline: Baseline) -> None:
        self.baseline, self._x, self._spells = baseline, x, spells
        self._blocks: list[_Block] = []

    def total(self, theta: Floats, law: Law) -> tuple[float, Floats, Floats]:
        """The log-likelihood, its gradient and its Hessian. Overflow gives values that are not finite."""
        value, gradient, hessian = 0.0, np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        with np.errstate(all="ignore"):
            for _, weights, term in self._terms(theta, law):
                value += float(weights @ term.value)
                gradient += weights @ term.gradient
                hessian += term.hessian(weights)
        return value, gradient, hessian

    def by_unit(self, theta: Floats, law: Law) -> tuple[Floats, Floats]:
        """Each independent unit's weighted log-likelihood and score."""
        count = self._spells.units.max() + 1
        values, scores = np.zeros(count), np.zeros((count, len(theta)))
        with np.errstate(all="ignore"):
            for units, weights, term in self._terms(theta, law):
                values[units] += weights * term.value
                scores[units] += weights[:, None] * term.gradient
        return values, scores

    def _terms(self, theta: Floats, law: Law) -> Iterator[tuple[Ints, Floats, Term]]:
        """Terms whose weighted sum is the log-likelihood, each with its units, none of which it repeats."""
        hazard = Hazard(self.baseline, law, theta)
        self._blocks = self._blocks or list(self._cut_into_blocks())
        for kind, units, weights, x, start, end in self._blocks:
            if kind == "exact":
                yield units, weights, hazard.log_density_term(x, end)
            elif kind == "interval":
                yield units, weights, hazard.log_chance_term(x, start, end)
            else:
                yield units, weights, hazard.cumulative_term(x, end)

    def _cut_into_blocks(self) -> Iterator["_Block"]:
        entry, start, end, completed, weights, units = spells = self._spells
        halved = ~completed & (start < end)
        kinds = [
            ("exact", spells.exact, end, weights),
            ("interval", completed & (start < end), end, weights),
            ("cumulative", ~completed, end, np.where(halved, -0.5, -1.0) * weights),
            ("cumulative", halved, start, -0.5 * weights),
            # Survival with the frailty averaged out: the frail are the likeliest to leave before entry.
            ("cumulative", entry > 0, entry, weights),
        ]
        for kind, mask, time, factors in kinds:
            chosen = np.flatnonzero(mask & (weights > 0))
            for first in range(0, len(chosen), BLOCK_ROWS):
                rows = chosen[first : first + BLOCK_ROWS]
                x = np.asfortranarray(self._x[rows])
                yield _Block(kind, units[rows], factors[rows], x, start[rows], time[rows])


class _Block(NamedTuple):
    """Rows that all enter the likelihood in the same way."""

    kind: str
    units: Ints
    weights: Floats
    x: Floats
    start: Floats
    end: Floats
