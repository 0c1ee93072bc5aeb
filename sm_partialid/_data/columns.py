"""Columns of any library and dtype, as plain NumPy-backed pandas columns."""

from typing import Any

import numpy as np
import pandas as pd

from sm_partialid._typing import Floats

_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal"}
_TIME_KINDS = {"timedelta", "timedelta64", "datetime", "datetime64", "date", "time", "period"}
# "12", "1,234.5", "$40", "7 weeks", "<1"
_LOOKS_NUMERIC = r"\s*[<>$€£]?\s*[-+]?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?\+?\s*(?:[%$€£]|\s[^\W\d]+)?\s*"


def count_rows(count: Any) -> str:
    """``1 row`` or ``1,200 rows``."""
    return f"{int(count):,} row{'' if count == 1 else 's'}"


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame, a polars frame, an Arrow table or a mapping of columns, as a pandas frame."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "get_columns"):  # polars, whose to_pandas would need pyarrow
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    if isinstance(data, dict) or getattr(getattr(data, "dtype", None), "names", None):
        return pd.DataFrame(data)
    raise TypeError(f"data must be a pandas or polars DataFrame, or a dict; got {type(data).__name__}.")


def _from_polars(column: Any) -> Any:
    levels = getattr(column.dtype, "categories", None)
    if type(column.dtype).__name__ == "Enum" and levels is not None:
        return pd.Categorical(column.to_list(), categories=levels.to_list())
    return column.to_numpy()


def tidy(column: pd.Series) -> pd.Series:
    """The same values as float64, int64, bool, object or a categorical of the levels in use."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        return column if dtype.kind == "b" else column.astype(float if dtype.kind == "f" else np.int64)
    if dtype.kind in "mMc":
        return column
    missing = column.isna().to_numpy()
    values = column.to_numpy(dtype=object, copy=True)
    kind = pd.api.types.infer_dtype(values[~missing])
    values[missing] = np.nan
    if kind in ("integer", "boolean") and not missing.any():
        values = values.astype(np.int64 if kind == "integer" else bool)
    elif kind in _NUMBER_KINDS or kind in ("boolean", "empty"):
        values = values.astype(float)
    return pd.Series(values, index=column.index, name=column.name, dtype=values.dtype)


def is_text(column: pd.Series) -> bool:
    """Would a formula turn this tidy column into dummies, though the user never declared it categorical?"""
    return column.dtype == object and not is_time(column)


def is_time(column: pd.Series) -> bool:
    """Does the column hold dates or timedeltas?"""
    return column.dtype.kind in "mM" or pd.api.types.infer_dtype(column) in _TIME_KINDS


def refuse_time(column: pd.Series, name: str) -> None:
    """Dates and timedeltas have no unit until the user picks one."""
    if is_time(column):
        raise ValueError(
            f"{name} holds dates or timedeltas ({count_rows(column.count())}), which have no unit. "
            "Convert it to numbers, for example (end - start) / pd.Timedelta(days=1)."
        )


def refuse_numbers_as_text(column: pd.Series, name: str) -> None:
    """A column that is mostly numbers written as text must not silently become dummies."""
    if not is_text(column):
        return
    counts = column.dropna().astype(str).value_counts()
    numeric = np.asarray(counts.index.str.fullmatch(_LOOKS_NUMERIC), dtype=bool)
    if counts[numeric].sum() > counts.sum() / 2 or numeric.sum() > max(len(counts) / 2, 10):
        raise ValueError(
            f"{name} holds numbers stored as text ({count_rows(counts[numeric].sum())}, such as "
            f"{counts.index[numeric][0]!r}). Convert it with pd.to_numeric or, if the values are labels, "
            "wrap it in C()."
        )


def as_floats(column: pd.Series, name: str) -> Floats:
    """A column that must be numeric, with NaN where it is missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    column = tidy(column)
    refuse_time(column, name)
    if column.dtype.kind not in "fiub":
        present = column.dropna()
        raise ValueError(
            f"{name} must be numeric, but holds text or other objects ({count_rows(len(present))}, such as "
            f"{present.iloc[0]!r}). Convert it with pd.to_numeric."
        )
    return column.to_numpy(dtype=float)


def align(value: Any, index: pd.Index, name: str, by_label: bool = True) -> pd.Series:
    """A scalar, array or Series as one value for each row of ``index``, numbered from 0."""
    if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
        value = value.iloc[:, 0]
    if isinstance(value, pd.Series):
        if by_label:
            value = align_labels(value, index, name)
    elif np.ndim(value) == 0:
        value = pd.Series([np.asarray(value).item()]).repeat(len(index))
    elif np.ndim(value) == 1 or np.shape(value)[1:] == (1,):
        value = pd.Series(unmasked(value))
    else:
        raise ValueError(f"{name} must have one value a row; it has shape {np.shape(value)}.")
    if len(value) != len(index):
        raise ValueError(
            f"{name} has {count_rows(len(value))} but the data have {len(index):,}. Give one value for "
            "each row of the data, before any subset."
        )
    return value.reset_index(drop=True)


def unmasked(value: Any) -> Any:
    """A flat array-like in a form that ``pd.Series`` reads faithfully."""
    if isinstance(value, np.ndarray):
        return value.reshape(-1)
    if isinstance(value, list | tuple | pd.Index | pd.api.extensions.ExtensionArray) and np.ndim(value) == 1:
        return value
    return np.asarray(value).reshape(-1)


def align_labels(value: Any, index: pd.Index, name: str) -> Any:
    """A Series or frame in the order of ``index``."""
    if value.index.equals(index):
        return value
    if not value.index.is_unique:
        raise ValueError(
            f"{name} has a different index from the data, with {count_rows(value.index.duplicated().sum())} "
            "under repeated labels, so rows cannot be matched. Make it a column of the data, or pass "
            ".to_numpy() to match by position."
        )
    positions = value.index.get_indexer(index)
    if np.any(positions < 0):
        raise ValueError(
            f"The index of {name} lacks {count_rows(np.sum(positions < 0))} of the data. Give it the data's "
            "index, or pass .to_numpy() to match by position."
        )
    return value.iloc[positions]
