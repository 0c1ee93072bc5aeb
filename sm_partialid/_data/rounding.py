"""Round-off in recorded numbers: 3 * 0.1, or 0.3 in single precision, is meant to be 0.3."""

from typing import Any

import numpy as np

from sm_partialid._typing import Floats

ROUND_OFF = 2e-7  # relative; a few roundings in single precision, which Stata stores by default


def snap(values: Any, marks: Any) -> Floats:
    """A copy of ``values`` in which those that miss a finite mark only by round-off equal it."""
    values, marks = np.array(values, dtype=float), np.unique(np.asarray(marks, dtype=float))
    marks = marks[np.isfinite(marks)]
    if not marks.size:
        return values
    nearest = marks[np.searchsorted(marks[:-1] / 2 + marks[1:] / 2, values)]
    distance = np.abs(values - nearest)
    # Large counts, such as seconds, are exact however close they are.
    return np.where((distance <= ROUND_OFF * np.abs(nearest)) & (distance < 0.5), nearest, values)


def subtract(values: Floats, amount: float | Floats) -> Floats:
    """``values - amount``, exactly 0 where only round-off is left, which a log would blow up."""
    left = values - amount
    return np.where(np.abs(left) <= ROUND_OFF * np.abs(values), 0.0, left)
