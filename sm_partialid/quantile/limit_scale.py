"""Noticing a limit that was given on another scale than the outcome's, and so cuts no row."""

import numpy as np

from sm_partialid._typing import Floats

_SCALES = {
    "np.log": np.log,
    "np.log10": np.log10,
    "np.log2": np.log2,
    "np.log1p": np.log1p,
    "np.sqrt": np.sqrt,
    "np.exp": np.exp,
}
_FEWEST_IN_HEAP = 5


def wrong_scale(outcome: Floats, limit: Floats, name: str, is_upper: bool) -> str | None:
    """The warning, if no row is at ``limit`` though the outcome shows that one was applied."""
    is_cut = np.isfinite(limit)
    if not is_cut.any() or np.any(outcome == limit):
        return None
    outcome, limit, sign = outcome[is_cut], limit[is_cut], 1 if is_upper else -1
    start = f"No outcome is at the limit {name}, so it censors nothing and may be on the wrong scale: "
    with np.errstate(all="ignore"):
        for label, scale in _SCALES.items():
            scaled = scale(limit)
            is_on = np.isclose(outcome, scaled, rtol=1e-6, atol=0)
            if is_on.any() and np.all(is_on | (sign * outcome < sign * scaled)):
                return start + f"outcomes stop at {label} of it. Give the limit on the outcome's scale."
        # Other units leave a heap at the last outcome, or at its last ratio to the limit or to its log.
        for values in (outcome, outcome / np.abs(limit), outcome - np.log(limit), outcome - limit):
            if np.isfinite(values).all() and (heap := _heap_at_top(sign * values)):
                return start + f"{heap:,} outcomes are heaped short of it. Give it in the outcome's units."
    return None


def _heap_at_top(values: Floats) -> int:
    """How many rows share the largest value, if that is several times as many as share the next."""
    tolerance = 1e-6 * np.ptp(values)
    below = values[values < values.max() - tolerance]
    heap = len(values) - len(below)
    is_heap = below.size and heap >= max(_FEWEST_IN_HEAP, 3 * np.sum(below >= below.max() - tolerance))
    return heap if is_heap else 0
