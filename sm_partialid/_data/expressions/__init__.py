"""The Python inside formulas, conditions and per-row arguments: its syntax, its inputs and its value."""

from sm_partialid._data.expressions.gathering import per_row

__all__ = ["per_row"]
