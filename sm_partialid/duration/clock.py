"""The times at which a model's reading of a duration changes: breaks, the cap, and the ends of periods."""

from typing import NamedTuple

import numpy as np

from sm_partialid._data.rounding import ROUND_OFF, snap, subtract
from sm_partialid._typing import Floats


class Clock(NamedTuple):
    """``marks`` holds the breaks and the cap. ``period`` is the width of a recorded period, or 0."""

    marks: Floats
    period: float = 0.0

    def snap(self, times: Floats) -> Floats:
        """``times``, with those that miss a period's end or a mark by round-off alone put on it."""
        if self.period:
            ends = np.round(times / self.period) * self.period
            times = np.where(
                np.abs(times - ends) <= np.minimum(ROUND_OFF * ends, 0.01 * self.period), ends, times
            )
        return snap(times, self.marks)

    def period_start(self, ends: Floats) -> Floats:
        """The start of the period that ends at each time."""
        return self.snap(np.maximum(subtract(ends, self.period), 0.0))
