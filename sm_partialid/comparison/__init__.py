"""Tables for a paper: several fits side by side, or numbers of your own."""

from sm_partialid._display.frames import tabulate
from sm_partialid.comparison.results import Comparison, compare

__all__ = ["Comparison", "compare", "tabulate"]
