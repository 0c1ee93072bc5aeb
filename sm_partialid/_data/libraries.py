"""Tables and columns of polars, Arrow, NumPy and plain Python, as their pandas twins."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

EXACT_IN_FLOAT = 2**53


def _library(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def convert_table(data: Any) -> pd.DataFrame | None:
    """A pandas frame, or None if ``data`` is no table."""
    if hasattr(data, "get_columns"):  # polars, whose to_pandas would need pyarrow
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if _library(data) == "pyarrow" and hasattr(data, "column_names"):
        return data.to_pandas(types_mapper=_long_integers)
    if hasattr(data, "to_pandas") and isinstance(frame := data.to_pandas(), pd.DataFrame):
        return frame
    if isinstance(data, Mapping):
        return pd.DataFrame({name: _unlabelled(column) for name, column in data.items()})
    is_records = isinstance(data, list) and data and isinstance(data[0], Mapping)
    return pd.DataFrame(data) if is_records or getattr(getattr(data, "dtype", None), "names", None) else None


def _unlabelled(column: Any) -> Any:
    """Only what came with an index may be matched by one."""
    if isinstance(column, pd.Series | np.ndarray | Mapping) or np.isscalar(column) or not is_column(column):
        return column
    values = as_column(column)
    return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array


def _long_integers(arrow_type: Any) -> Any:
    """With a null among them, Arrow would hand over floats, in which long ids merge."""
    return {"int64": pd.Int64Dtype(), "uint64": pd.UInt64Dtype()}.get(str(arrow_type))


def _from_polars(column: Any) -> Any:
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(column.to_numpy(), column.dtype.categories.to_list(), ordered=True)
    if kind == "Categorical":
        return pd.Categorical(column.to_numpy())
    if kind in ("Int64", "UInt64") and column.null_count():
        return pd.arrays.IntegerArray(column.fill_null(0).to_numpy().copy(), column.is_null().to_numpy())
    if column.dtype.is_nested() or kind.endswith("Int128"):
        return np.fromiter(column.to_list(), dtype=object, count=len(column))
    return column.to_numpy()


def is_column(value: Any) -> bool:
    """Does ``value`` hold one value a row, flat or as a matrix of one column?"""
    if _library(value) in ("polars", "pyarrow") and not hasattr(value, "columns"):
        return hasattr(value, "__len__")
    if isinstance(value, list | tuple):
        return not value or not isinstance(value[0], list | tuple | np.ndarray) or len(value[0]) == 1
    return np.ndim(value) == 1 or np.shape(value)[1:] == (1,)


def as_column(value: Any) -> pd.Series:
    """A flat array-like as a Series, with its missing values and long integers intact."""
    if isinstance(value, pd.Series):
        return value
    if _library(value) == "polars":
        column = value.to_series() if hasattr(value, "columns") else value
        return pd.Series(_from_polars(column), name=column.name or None)
    if _library(value) == "pyarrow":
        return pd.Series(pd.arrays.ArrowExtensionArray(value))
    if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(value)
    if isinstance(value, list | tuple) and not (value and np.ndim(value[0])):
        column = pd.Series(value)
        merges = column.dtype == float and column.abs().max() > EXACT_IN_FLOAT
        return pd.Series(value, dtype=object) if merges else column
    return pd.Series(np.asanyarray(value).reshape(-1) if np.ma.isMA(value) else np.asarray(value).reshape(-1))


def plain(column: pd.Series) -> pd.Series:
    """The same column, with Arrow's dictionaries as categoricals, and all that is missing marked so."""
    dtype = column.dtype
    if isinstance(dtype, pd.ArrowDtype) and str(dtype.pyarrow_dtype).startswith("dictionary"):
        import pyarrow

        return pd.Series(pyarrow.array(column.array).to_pandas().array, column.index, name=column.name)
    if dtype.kind == "f" and hasattr(dtype, "numpy_dtype"):  # these tell NaN from null
        return pd.Series(
            column.to_numpy(dtype=dtype.numpy_dtype, na_value=np.nan), column.index, name=column.name
        )
    if column.dtype == object and pd.api.types.infer_dtype(column) not in ("string", "integer", "floating"):
        coded = np.fromiter((isinstance(cell, StataMissingValue) for cell in column), bool, len(column))
        return column.mask(coded) if coded.any() else column
    return column
