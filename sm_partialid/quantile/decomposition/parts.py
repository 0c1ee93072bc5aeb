"""The parts of an effect that single covariates or coefficients make."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sm_partialid._typing import Floats
from sm_partialid.quantile.bands import Curves
from sm_partialid.quantile.data import QuantileData
from sm_partialid.quantile.decomposition.counterfactuals import Cases
from sm_partialid.quantile.decomposition.effects import Effects
from sm_partialid.quantile.decomposition.reweighting import Shift

_LEAST_EFFECTIVE_SHARE = 0.05


class Parts:
    """Keeps each set of parts that has been bootstrapped, so that a table and a plot share the work."""

    def __init__(self, effects: Effects) -> None:
        self._effects = effects
        self._kept: dict[str, Curves] = {}

    def by_covariate(self, wanted: Any, with_draws: bool) -> tuple[Curves, list[str]]:
        """The parts of composition, and notes on the covariates that cannot be moved alone."""
        effects, model = self._effects, self._effects.record.model
        sets, own, groups = _variable_sets(model, wanted), 1 - effects.record.reference, effects.groups
        shifts = [Shift.of(model, names, groups.rows[own], groups.rows[1 - own]) for names in sets.values()]
        weights = [groups.row_weights[g] for g in (own, 1 - own)]
        notes = [
            _note_on_weights(name, weights[0], shift.weights(*weights), groups.titles[own])
            for name, shift in zip(sets, shifts, strict=True)
        ]
        curves = self._curves(sets, "covariate", partial(effects.cases.shifted, shifts), own, with_draws)
        return curves, [note for note in notes if note]

    def by_coefficient(self, wanted: Any, with_draws: bool) -> tuple[Curves, list[str]]:
        """The parts of structure, and notes on the coefficients that cannot be swapped alone."""
        effects = self._effects
        sets = _column_sets(effects.record.model, wanted)
        cases = partial(effects.cases.swapped, list(sets.values()))
        curves = self._curves(sets, "term", cases, effects.record.reference, with_draws)
        lost = np.isnan(curves.estimate.value).all(axis=1)
        return curves, [
            f"The data do not identify the coefficients of {name!r} apart from the others, so it has no "
            "estimate. Swap it together with them, or make a level with completed spells the reference."
            for name in curves.names[lost]
        ]

    def _curves(
        self, sets: Mapping[str, Any], kind: str, cases: Cases, base: int, with_draws: bool
    ) -> Curves:
        key = repr((kind, sets, with_draws))
        if key not in self._kept:
            self._kept[key] = self._effects.parts(pd.Index(list(sets), name=kind), cases, base, with_draws)
        return self._kept[key]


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


def _variable_sets(model: QuantileData, wanted: Any) -> dict[str, list[str]]:
    """Sets of raw columns or, for a model built from arrays, of design columns."""
    varying = [name for name, span in zip(model.exog_names, np.ptp(model.exog, axis=0), strict=True) if span]
    known = varying if model.design is None else model.design.variables
    return _named_sets(wanted, known, known, "covariates")


def _column_sets(model: QuantileData, wanted: Any) -> dict[str, list[int]]:
    """Sets of design columns, named by their terms or their parameters."""
    parameters = {name: [k] for k, name in enumerate(model.exog_names)}
    terms = parameters
    if model.design is not None:
        terms = {name: list(range(s.start, s.stop)) for name, s in model.design.info.term_name_slices.items()}
    known = terms | parameters
    sets = _named_sets(wanted, list(terms), list(known), "terms and parameters")
    return {label: sorted({k for name in names for k in known[name]}) for label, names in sets.items()}


def _note_on_weights(name: str, before: Floats, after: Floats, where: str) -> str:
    """Say when a covariate cannot be moved alone, or only by leaning on a few rows."""
    mend = (
        "Either the groups overlap too little in it, or it is tied to another column; move such columns "
        'together, as in by_covariate({"experience": ["exper", "expersq"]}).'
    )
    if np.isnan(after).any():
        return f"No weights for {where} move {name!r} alone, so it has no estimate. {mend}"
    was, now = (weights.sum() ** 2 / np.sum(weights**2) for weights in (before, after))
    if now < _LEAST_EFFECTIVE_SHARE * was:
        return f"Moving {name!r} alone rests on about {now:.0f} rows of {where}. {mend}"
    return ""
