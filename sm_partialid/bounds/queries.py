"""What results ask of a method, and what it answers. All values are in the user's units."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sm_partialid._typing import Floats


class Prediction(NamedTuple):
    """The fit at one row of covariates: survival at the time ``at``, or the quantile numbered ``at``."""

    row: tuple[float, ...]
    at: float


# A parameter's position, or a prediction.
Target = int | Prediction
Fixed = Mapping[int, float]


class Query(NamedTuple):
    """The range of ``target`` over accepted values, with some parameters held ``fixed``.

    ``joint`` lists the parameters that are tested together, where the range belongs to a joint region.
    """

    target: Target
    fixed: tuple[tuple[int, float], ...] = ()
    joint: tuple[int, ...] = ()


class End(NamedTuple):
    """One end of a range, NaN if it is empty. ``params`` attains it, or heads toward an infinite one."""

    value: float
    params: Floats
    statistic: float
    settled: bool
    gaps: bool = False


class Point(NamedTuple):
    """A point that a search found, in its problem's own coordinates."""

    theta: Floats
    statistic: float
    settled: bool = True


class Verdict(NamedTuple):
    """A test's outcome, and the best-fitting parameters under its hypothesis."""

    statistic: float
    pvalue: float
    params: Floats


class Inversion(Protocol):
    """A test of a model's inequalities, turned into sets."""

    def tests(self, hypotheses: Sequence[Fixed], known: Mapping[int, Sequence[End]]) -> list[Verdict]:
        """Test each hypothesis; an empty one tests the model. ``known`` holds the ends found so far."""

    def ranges(self, queries: Sequence[Query], alpha: float, relax: bool) -> list[tuple[End, End]]:
        """The lower and upper end for each query."""

    def best_value(self, index: int) -> float:
        """A value of one parameter at which its p-value peaks."""

    def facts(self) -> list[tuple[str, str]]:
        """The summary's lines about the method."""


def no_end(size: int, settled: bool = True) -> End:
    """An end of an empty range."""
    return End(np.nan, np.full(size, np.nan), np.nan, settled)
