"""Python's operators on columns, as a user of R, Stata or ``DataFrame.query`` means them."""

import ast
import functools
import operator
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from sm_partialid._data.columns import holds_numbers, without_levels
from sm_partialid._data.rounding import same_number
from sm_partialid._data.text import lookalikes, refuse_numbers_as_text
from sm_partialid._data.wording import listed

BINARY: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.MatMult: operator.matmul,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Is: operator.is_,
    ast.IsNot: operator.is_not,
    ast.In: lambda item, items: item in items,
    ast.NotIn: lambda item, items: item not in items,
}
UNARY: dict[type, Callable[[Any], Any]] = {
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Invert: operator.invert,
    ast.Not: operator.not_,
}
_COLLECTIONS = (list, tuple, set, frozenset, range)
_FEW_MARKS = 20


class Misread(ValueError):
    """Python would read this otherwise than it was meant. The message has the mend."""


def is_rows(value: Any) -> bool:
    """Is this a column, or several?"""
    return isinstance(value, pd.Series | pd.DataFrame | pd.Categorical | np.ndarray) and value.ndim > 0


def _kind(value: Any) -> str:
    """NumPy's letter for the type of a column or a number."""
    if isinstance(value, Real | np.bool_):
        return "b" if isinstance(value, bool | np.bool_) else "i" if isinstance(value, Integral) else "f"
    return getattr(getattr(value, "dtype", None), "kind", "O")


def counted(value: Any) -> Any:
    """Booleans as 0 and 1: NumPy's True + True is True, and its exp(True) has three digits."""
    return value.astype(np.int64) if is_rows(value) and _kind(value) == "b" else value


def truth(value: Any, text: str) -> Any:
    """A condition, or a column of 0s and 1s, as booleans. Missing values come out false."""
    if _kind(value) == "b" and not isinstance(
        getattr(value, "dtype", None), pd.api.extensions.ExtensionDtype
    ):
        return value
    if isinstance(value, pd.DataFrame):
        return value.apply(truth, text=text)
    column = without_levels(value if isinstance(value, pd.Series) else pd.Series(np.ravel(value)))
    if len(others := column[~column.isin([0, 1]) & column.notna()]):
        raise Misread(
            f"{text!r} is used as a condition, but is neither true nor false "
            f"({listed(others.unique(), 3)}). Compare it, as in (x != 0) or x in [1, 2]. For bits, write "
            "np.bitwise_and(a, b)."
        )
    ones = column == 1
    return ones if isinstance(value, pd.Series) else ones.to_numpy().reshape(np.shape(value))


def _like(result: Any, values: Sequence[Any]) -> Any:
    """Logic on 0s and 1s gives 0s and 1s, and so one column under the term's own name."""
    return counted(result) if all(_kind(value) in "if" for value in values) else result


def logic(is_and: bool, is_symbolic: bool, values: Sequence[Any], texts: Sequence[str]) -> Any:
    """``and`` or ``or``, row by row."""
    join, columns = operator.and_ if is_and else operator.or_, [is_rows(value) for value in values]
    is_bit_mask = is_symbolic and not all(columns) and all(_kind(value) == "i" for value in values)
    if is_bit_mask or (is_symbolic and not any(columns)):
        return functools.reduce(join, values)
    if not any(columns):
        return functools.reduce(lambda a, b: (a and b) if is_and else (a or b), values)
    return _like(functools.reduce(join, map(truth, values, texts)), values)


def unary(op: type, value: Any, text: str) -> Any:
    """A sign, or the opposite of a condition."""
    if op in (ast.USub, ast.UAdd):
        return UNARY[op](counted(value))
    return _like(~truth(value, text), [value]) if is_rows(value) else not value


def arithmetic(op: type, left: Any, right: Any, text: str) -> Any:
    """Sums count true as 1, integers do not overflow, and ``^`` is never a silent exclusive or."""
    if op is ast.BitXor and not all(
        is_rows(side) and np.isin(side[~pd.isna(side)], [0, 1]).all() for side in (left, right)
    ):
        raise Misread(
            f"In {text!r}, Python reads ^ as an exclusive or. Write ** for a power, as in I(x**2) in a "
            "formula."
        )
    if op is ast.BitXor:
        return _like(truth(left, text) ^ truth(right, text), [left, right])
    if op not in (ast.Mult, ast.BitAnd, ast.BitOr):
        left, right = counted(left), counted(right)
    if op in (ast.Mult, ast.Pow) and _kind(left) == _kind(right) == "i" and (is_rows(left) or is_rows(right)):
        rough = BINARY[op](1.0 * left, right)
        if not np.all(np.abs(rough) < 2.0**62) or (op is ast.Pow and np.any(right < 0)):
            return rough
    return BINARY[op](left, right)


def compare(op: type, left: Any, right: Any, texts: Sequence[str], slips: list[str]) -> Any:
    """One comparison. ``in`` and ``== [...]`` test membership, as in ``query``."""
    if not is_rows(left) and not is_rows(right):
        return BINARY[op](left, right)
    is_null = any(side is None or (isinstance(side, float) and np.isnan(side)) for side in (left, right))
    if op is ast.Is or (op is ast.IsNot and not is_null) or (op is ast.Eq and is_null):
        raise Misread(
            f"Comparing {texts[0]!r} with {texts[1]!r} in that way gives one answer for all rows. Write "
            "x.isna() for a missing value, and == for any other."
        )
    if op is ast.IsNot:
        return True
    is_listed = op in (ast.Eq, ast.NotEq) and any(isinstance(side, _COLLECTIONS) for side in (left, right))
    if is_listed or op in (ast.In, ast.NotIn):
        column, items, text = (left, right, texts[0]) if is_rows(left) else (right, left, texts[1])
        items = list(items) if pd.api.types.is_list_like(items) else [items]
        column = comparable(
            column if isinstance(column, pd.Series) else pd.Series(column), items, text, slips
        )
        return column.isin(items) ^ (op in (ast.NotEq, ast.NotIn))
    if is_rows(left) and is_rows(right):
        if _kind(left) == _kind(right) == "f" and np.shape(left) == np.shape(right):
            left = _moved(left, right)
    elif is_rows(left):
        left = comparable(left, [right], texts[0], slips)
    else:
        right = comparable(right, [left], texts[1], slips)
    return BINARY[op](left, right)


def _moved(values: Any, marks: Any) -> Any:
    same = same_number(values, marks)
    if not same.any():
        return values
    moved = np.where(same, marks, values)
    return pd.Series(moved, index=values.index) if isinstance(values, pd.Series) else moved


def comparable(column: Any, marks: Sequence[Any], text: str, slips: list[str]) -> Any:
    """The column, free of round-off at the values that it is to be compared with.

    ``slips`` is told of a comparison that can hardly be what was meant.
    """
    if not isinstance(column, pd.Series) or column.dtype.kind in "mM" or not 0 < len(marks) <= _FEW_MARKS:
        return column
    numbers, words = ([mark for mark in marks if isinstance(mark, kind)] for kind in (Real, str))
    if column.dtype.kind == "f":
        column = functools.reduce(_moved, numbers, column)
    labels = (
        column.iloc[:1] if column.dtype.kind in "fiub" else pd.Series(column.dropna().unique(), dtype=object)
    )
    if holds_numbers(labels):
        if len(words) == len(marks) and column.notna().any():
            slips.append(
                f"{text!r} holds numbers, so it never equals the text {listed(words)}. Compare it with a "
                "number."
            )
    elif len(numbers) == len(marks) and pd.api.types.infer_dtype(labels) == "string":
        if not all(map(pd.isna, numbers)):
            refuse_numbers_as_text(column, repr(text))
            slips.append(
                f"{text!r} holds the labels {listed(labels)}, so it never equals the number "
                f"{listed(numbers)}. Compare it with a label, or read a Stata file with "
                "convert_categoricals=False."
            )
    else:
        for mark in [*numbers, *words]:
            if close := [label for label in lookalikes(labels, mark) if label not in marks]:
                slips.append(
                    f"{text!r} is compared with {mark!r}, but also holds {listed(close)}, which counts as "
                    "different. If they mean the same, spell them alike."
                )
    return column
