"""Inference where the likelihood is flat, or rises without end, in some directions and not in others."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sm_partialid._typing import Bools, Floats
from sm_partialid.duration.likelihood.terms import Law
from sm_partialid.duration.search.coordinates import Search

_MOST_STEPS = 100


class Flatness(NamedTuple):
    """``directions`` are in the search's coordinates, in which the parameters have this ``jacobian``.

    ``cov`` is the parameters' covariance across the other directions. It is valid for any function of them
    that the flat ones do not move.
    """

    directions: Floats
    jacobian: Floats
    cov: Floats

    def moves(self, gradients: Floats) -> Bools:
        """Which functions, given by their gradients in the parameters, the data leave undetermined."""
        own = gradients @ self.jacobian
        return np.linalg.norm(own @ self.directions, axis=1) > 1e-5 * np.linalg.norm(own, axis=1)


class Profile(NamedTuple):
    """The likelihood of one coefficient or level, maximised over the other parameters.

    ``parameter`` gives its value and gradient at a point of the search. It is constant on planes.
    """

    search: Search
    law: Law
    parameter: Callable[[Floats], tuple[float, Floats]]

    def end(self, best: Floats, direction: Floats, drop: float) -> float | None:
        """Its value where the log-likelihood has fallen by ``drop``, going from ``best`` in a flat direction.

        None if it never falls so far, or the search cannot tell.
        """
        search, law = self.search, self.law
        direction = direction / search.index_change(direction, law).max()
        top, inside, travelled, step = search.value_at(best, law), best, 0.0, 4.0
        # By then every index that ran off in the other direction has come back, and gone as far again.
        far = 2 * search.index_change(best, law).max() + 40
        for _ in range(_MOST_STEPS):
            if step > 1 and not top - search.value_at(inside + step * direction, law) < 100 * drop:
                step /= 2
                continue
            point, value = self._best_beside(inside + step * direction)
            if np.isnan(value):
                return None
            if top - value > drop:
                return self._crossing(inside, step * direction, top, drop)
            inside, travelled, step = point, travelled + step, 2 * step
            if travelled > far:
                return None
        return None

    def _best_beside(self, point: Floats) -> tuple[Floats, float]:
        """The maximum among points at which the parameter has the same value; NaN if none was found."""
        found = self.search.maximize_across(self.parameter(point)[1], self.law, point, 200)
        return found.point, found.value if found.converged else np.nan

    def _crossing(self, inside: Floats, step: Floats, top: float, drop: float) -> float:
        def excess(share: float) -> float:
            # The fall grows about exponentially. A search that failed counts as no fall, which widens.
            return float(np.log(np.fmax((top - self._best_beside(inside + share * step)[1]) / drop, 1e-6)))

        share = optimize.brentq(excess, 0.0, 1.0, xtol=1e-6) if excess(0.0) < 0 else 0.0
        return self.parameter(inside + share * step)[0]
