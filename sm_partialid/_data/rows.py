"""Which rows a model uses: ``subset`` and missing values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_partialid._data.columns import align, without_levels
from sm_partialid._data.expressions import per_row
from sm_partialid._data.libraries import as_column
from sm_partialid._data.options import check_choice
from sm_partialid._data.wording import count_rows
from sm_partialid._typing import Bools


def subset_mask(subset: Any, data: pd.DataFrame, namespace: Mapping[str, Any]) -> Bools:
    """The rows picked by a condition, a boolean mask or a list of index labels. Unknown counts as false."""
    if subset is None:
        return np.ones(len(data), dtype=bool)
    if isinstance(subset, slice):
        return np.isin(
            np.arange(len(data)),
            np.arange(len(data))[data.index.slice_indexer(subset.start, subset.stop, subset.step)],
        )
    if isinstance(subset, str):
        values, missing = per_row(subset, data, namespace, "subset")
        known = without_levels(values[~missing])
        if known.dtype != bool and not known.isin([0, 1]).all():
            raise ValueError(f'subset={subset!r} is not a condition. Write one such as "age > 30".')
        return _is_true(values) & ~missing
    if callable(subset):
        raise ValueError(
            'subset takes a condition such as "age > 30", a boolean mask or labels, not a function.'
        )
    if isinstance(subset, pd.DataFrame) and subset.shape[1] == 1:
        subset = subset.iloc[:, 0]
    is_labels = isinstance(subset, pd.MultiIndex | set) or np.ndim(subset) > 1
    values = pd.Series(list(subset)) if is_labels else as_column(subset)
    if values.dtype == bool or pd.api.types.infer_dtype(values.dropna().to_numpy(dtype=object)) == "boolean":
        return _is_true(align(subset, data.index, "subset"))
    if len(values) == len(data) > 2 and values.isin([0, 1]).all():
        raise ValueError("subset holds 0s and 1s, which would be read as row labels. Pass subset == 1.")
    if unknown := np.sum(~values.isin(data.index.to_flat_index())):
        raise ValueError(f"subset names {count_rows(unknown)} not in the data's index. Pass a boolean mask.")
    return np.asarray(data.index.to_flat_index().isin(values))


def _is_true(values: pd.Series) -> Bools:
    return (without_levels(values) == 1).to_numpy()


def complete_rows(chosen: Bools, gaps: Mapping[str, Bools], missing: str) -> Bools:
    """The chosen rows that have no missing value; ``gaps`` marks each named column's missing rows."""
    check_choice(missing, "missing", ("drop", "raise", "none"))
    keep = chosen.copy()
    for gap in gaps.values():
        keep &= ~gap
    counts = {name: np.sum(gap & chosen) for name, gap in gaps.items()}
    causes = "; ".join(f"{name!r} is missing in {count_rows(n)}" for name, n in counts.items() if n)
    if causes and missing != "drop":
        raise ValueError(f'{causes}. Fill them in, or pass missing="drop".')
    if not len(keep):
        raise ValueError("No rows are left: the data have 0 rows. Check how the table was read or filtered.")
    if not keep.any():
        cause = causes or f"the data have {count_rows(len(chosen))} and subset= keeps none"
        raise ValueError(f"No rows are left: {cause}. Widen the subset, or leave out the empty columns.")
    return keep
