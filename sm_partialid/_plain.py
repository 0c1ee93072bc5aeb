"""pandas objects as NumPy arrays and built-in values, which any later pandas can read, and back."""

import contextlib
import re
from typing import Any

import numpy as np
import pandas as pd

_TAG = "__pandas__"
_SCALARS = (pd.Interval, pd.Period, pd.Timestamp, pd.Timedelta, type(pd.NA), type(pd.NaT))
# pandas 2.2 renamed these periods, and each side of it refuses some of the other's names.
_OLD_PERIODS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def is_pandas(value: Any) -> bool:
    """Is this a pandas value that ``to_plain`` replaces?"""
    return isinstance(value, (pd.DataFrame, pd.Series, pd.Index, pd.api.extensions.ExtensionArray, *_SCALARS))


def to_plain(value: Any) -> Any:
    """The value, with every pandas object in it replaced."""
    if isinstance(value, pd.DataFrame):
        columns = [value.iloc[:, k].array for k in range(value.shape[1])]
        return _tagged("frame", columns, value.index, value.columns)
    if isinstance(value, pd.Series):
        return _tagged("series", value.array, value.index, value.name)
    if isinstance(value, pd.RangeIndex):
        return _tagged("range", value.start, value.stop, value.step, value.name)
    if isinstance(value, pd.MultiIndex):
        return _tagged("multi", [value.get_level_values(k) for k in range(value.nlevels)])
    if isinstance(value, pd.Index):
        used = value.remove_unused_categories() if isinstance(value, pd.CategoricalIndex) else value
        return _tagged("index", used.array, value.name)
    if isinstance(value, pd.api.extensions.ExtensionArray | np.ndarray):
        return _plain_array(value)
    if isinstance(value, _SCALARS):
        is_null = value is pd.NA or value is pd.NaT
        return _tagged("null", value is pd.NA) if is_null else _tagged("scalar", pd.array([value]))
    if isinstance(value, dict):
        if any(isinstance(key, _SCALARS) for key in value):
            return _tagged("dict", list(value.items()))
        return {key: to_plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(to_plain(item) for item in value)
    return value


def _plain_array(values: Any) -> Any:
    if isinstance(values, pd.Categorical):
        return _tagged("categorical", values.codes, values.categories, values.ordered)
    if isinstance(values, pd.arrays.IntervalArray):
        return _tagged("intervals", values.left, values.right, values.closed)
    if isinstance(values, pd.arrays.PeriodArray):
        period = re.sub(
            r"(?<![A-Za-z-])[A-Z]\b", lambda old: _OLD_PERIODS.get(old[0], old[0]), values.freqstr
        )
        return _tagged("periods", values.astype("int64"), period)
    if isinstance(values, pd.arrays.DatetimeArray) and (zone := values.tz) is not None:
        name = getattr(zone, "key", None) or getattr(zone, "zone", zone)
        return _tagged("zoned", values.tz_convert(None), name)
    is_gappy = not isinstance(values, np.ndarray) and values.dtype.kind in "iub" and values.isna().any()
    array = values.to_numpy(dtype=object) if is_gappy else np.asarray(values)
    if array.dtype != object or pd.api.types.infer_dtype(array, skipna=False) in ("string", "integer"):
        return array
    return _tagged("objects", array.ravel().tolist(), array.shape)


def _tagged(tag: str, *parts: Any) -> dict[str, Any]:
    return {_TAG: tag, "parts": to_plain(list(parts))}


def _frame(values: list[Any], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate(values)), index=index).set_axis(columns, axis=1)


def _periods(ordinals: Any, period: str) -> Any:
    with contextlib.suppress(ValueError):
        return pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(period))
    return pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(period.replace("Y", "A", 1)))


_BUILDERS: dict[str, Any] = {
    "frame": _frame,
    "series": lambda values, index, name: pd.Series(values, index=index, name=name),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "multi": pd.MultiIndex.from_arrays,
    "index": lambda values, name: pd.Index(values, name=name),
    "categorical": pd.Categorical.from_codes,
    "intervals": pd.arrays.IntervalArray.from_arrays,
    "periods": _periods,
    "zoned": lambda instants, zone: pd.DatetimeIndex(instants, tz="UTC").tz_convert(zone).array,
    "objects": lambda items, shape: np.fromiter(items, dtype=object, count=len(items)).reshape(shape),
    "scalar": lambda values: pd.array(values)[0],
    "null": lambda is_na: pd.NA if is_na else pd.NaT,
    "dict": dict,
}


def from_plain(value: Any) -> Any:
    """The value that ``to_plain`` was given."""
    if isinstance(value, dict):
        if _TAG in value:
            return _BUILDERS[value[_TAG]](*from_plain(value["parts"]))
        return {key: from_plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(from_plain(item) for item in value)
    return value
