"""Which covariates or coefficients move together in a detailed decomposition."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sm_partialid._typing import Floats
from sm_partialid.exceptions import IdentificationWarning, warn
from sm_partialid.quantile.data import QuantileData

_LEAST_EFFECTIVE_SHARE = 0.05


def _named_sets(wanted: Any, default: list[str], known: list[str], what: str) -> dict[str, list[str]]:
    """The user's name, list or dict, as lists of names under a label each."""
    wanted = default if wanted is None else [wanted] if isinstance(wanted, str) else wanted
    pairs = wanted.items() if isinstance(wanted, Mapping) else [(None, item) for item in wanted]
    sets = {}
    for label, item in pairs:
        names = list(item) if isinstance(item, list | tuple) else [item]
        for name in names:
            if name not in known:
                raise ValueError(f"{name!r} is not one of the model's {what}, which are {known}.")
        sets[" + ".join(names) if label is None else str(label)] = names
    if not sets or not all(sets.values()):
        raise ValueError(f"Name at least one of the model's {what}, which are {known}.")
    return sets


def variable_sets(model: QuantileData, wanted: Any) -> dict[str, list[str]]:
    """Sets of raw columns or, for a model built from arrays, of design columns."""
    varying = [name for name, span in zip(model.exog_names, np.ptp(model.exog, axis=0), strict=True) if span]
    known = varying if model.design is None else model.design.variables
    return _named_sets(wanted, known, known, "covariates")


def column_sets(model: QuantileData, wanted: Any) -> dict[str, list[int]]:
    """Sets of design columns, named by their terms or their parameters."""
    parameters = {name: [k] for k, name in enumerate(model.exog_names)}
    terms = parameters
    if model.design is not None:
        terms = {name: list(range(s.start, s.stop)) for name, s in model.design.info.term_name_slices.items()}
    known = terms | parameters
    sets = _named_sets(wanted, list(terms), list(known), "terms and parameters")
    return {label: sorted({k for name in names for k in known[name]}) for label, names in sets.items()}


def warn_of_poor_weights(name: str, before: Floats, after: Floats, where: str) -> None:
    """Say when a covariate cannot be moved alone, or only by leaning on a few rows."""
    mend = (
        "Either the groups overlap too little in it, or it is tied to another column; move such columns "
        'together, as in by_covariate({"experience": ["exper", "expersq"]}).'
    )
    if np.isnan(after).any():
        warn(
            f"No weights for {where} move {name!r} alone, so it has no estimate. {mend}",
            IdentificationWarning,
        )
        return
    was, now = (weights.sum() ** 2 / np.sum(weights**2) for weights in (before, after))
    if now < _LEAST_EFFECTIVE_SHARE * was:
        warn(f"Moving {name!r} alone rests on about {now:.0f} rows of {where}. {mend}", IdentificationWarning)
