"""Sets and estimates from several fits, side by side."""

from sm_partialid.comparison.results import Comparison, compare

__all__ = ["Comparison", "compare"]
