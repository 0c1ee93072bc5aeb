"""The distributions that a decomposition compares, for the sample or for one bootstrap draw."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sm_partialid._parallel import stream
from sm_partialid._typing import Floats
from sm_partialid.quantile.decomposition.reweighting import Shift
from sm_partialid.quantile.distributions.mixture import Mixture
from sm_partialid.quantile.estimators.identification import longest_run


class Draw(NamedTuple):
    """Both groups' weights, one after the other, and coefficients. The sample itself is number -1."""

    number: int
    weights: Floats
    coefs: Floats


@dataclass(frozen=True)
class Counterfactuals:
    """``x`` holds each group's design, columns by rows.

    The counterfactual gives the ``reference`` group's covariates the other group's coefficients. Each method
    returns quantiles on the model's scale, a row for each distribution.
    """

    x: tuple[Floats, Floats]
    edges: Floats
    reference: int
    simulated: int | None
    seed: int

    def weights_of(self, group: int, draw: Draw) -> Floats:
        """One group's part of the weights."""
        return np.split(draw.weights, [self.x[0].shape[1]])[group]

    def mixture(self, draw: Draw, coefs: Floats, group: int, weights: Floats | None = None) -> Mixture:
        """A group's rows under ``coefs``, on the part of the grid that the draw identifies in both groups."""
        run = longest_run(~np.isnan(draw.coefs[:, :, 0].sum(axis=0)))
        weights = self.weights_of(group, draw) if weights is None else weights
        return Mixture.of(self.x[group], weights, coefs[run], self.edges[run.start : run.stop + 1])

    def _quantiles(
        self, levels: Floats, draw: Draw, coefs: Floats, group: int, weights: Floats | None = None
    ) -> Floats:
        if not (self.weights_of(group, draw) if weights is None else weights).sum() > 0:
            return np.full(len(levels), np.nan)
        mixture = self.mixture(draw, coefs, group, weights)
        if self.simulated and len(mixture.coefs):
            mixture = mixture.simulated(self.simulated, stream(self.seed, 1, draw.number + 1))
        return mixture.quantiles(levels)

    def pairs(self) -> list[tuple[int, int]]:
        """Whose coefficients and whose covariates make the first group, the counterfactual and the second."""
        return [(0, 0), (1 - self.reference, self.reference), (1, 1)]

    def margins(self, levels: Floats, draw: Draw) -> Floats:
        """The three distributions of ``pairs``."""
        return np.array([self._quantiles(levels, draw, draw.coefs[a], b) for a, b in self.pairs()])

    def shifted(self, levels: Floats, shifts: list[Shift], draw: Draw) -> Floats:
        """The group whose coefficients the counterfactual uses: as it is, then under each reweighting."""
        own = 1 - self.reference
        weights, target = self.weights_of(own, draw), self.weights_of(self.reference, draw)
        choices = [weights, *(shift.weights(weights, target) for shift in shifts)]
        return np.array([self._quantiles(levels, draw, draw.coefs[own], own, choice) for choice in choices])

    def swapped(self, levels: Floats, column_sets: list[list[int]], draw: Draw) -> Floats:
        """The reference group: as it is, then with each set of coefficients taken from the other group."""
        rows = []
        for columns in [[], *column_sets]:
            coefs = draw.coefs[self.reference].copy()
            coefs[:, columns] = draw.coefs[1 - self.reference][:, columns]
            rows.append(self._quantiles(levels, draw, coefs, self.reference))
        return np.array(rows)
