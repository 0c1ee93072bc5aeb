"""A decomposition's summary."""

import numpy as np
import pandas as pd

from sm_partialid._display.tables import Report, Table, number, percent
from sm_partialid._typing import Bools


def report(
    *,
    facts: list[tuple[str, str]],
    quantiles: pd.DataFrame,
    effects: pd.DataFrame,
    sets: pd.DataFrame | None,
    pvalues: pd.Series | None,
    starred: Bools,
    shown: list[int],
    reference: int,
    alpha: float,
    notes: list[str],
    inference: str,
) -> Report:
    """The facts, the effects laid out by quantile, the tests and the notes."""
    tables = [Table.of_facts(facts), _effects(quantiles, effects, sets, starred, shown)]
    notes = [_definitions(quantiles.columns[0], quantiles.columns[2], reference), *notes]
    if starred.any():
        notes.append("* marks such a quantile; effect_bounds() shows how far it could move.")
    if sets is not None:
        inference += (
            f" Brackets hold pointwise {percent(1 - alpha)} intervals; each test covers all the quantiles."
        )
    notes.append(inference)
    if len(shown) < len(effects):
        notes.append(f"{len(shown)} of {len(effects)} quantiles are shown; choose others with q=.")
    if pvalues is not None:
        rows = [
            [effect.capitalize(), *("" if np.isnan(p) else f"{p:.3f}" for p in pvalues[effect])]
            for effect in effects
        ]
        tables.append(Table(rows, [["P-value that the effect is", *pvalues["total"].index]]))
    return Report("Machado-Mata Decomposition", tables, [note for note in notes if note])


def _effects(
    levels: pd.DataFrame, effects: pd.DataFrame, sets: pd.DataFrame | None, starred: Bools, shown: list[int]
) -> Table:
    header = [f"{effects.index[j]:g}" + "*" * bool(starred[j]) for j in shown]
    levels, effects = levels.iloc[shown], effects.iloc[shown]
    digits = 2 if np.nanmax(np.abs(effects.to_numpy()), initial=0) >= 2 else 3

    def cell(value: float) -> str:
        # Fixed decimals keep an effect near zero in line with its neighbours, unless all are tiny.
        if np.isfinite(value) and 0.02 < np.nanmax(np.abs(levels.to_numpy())) < 1e7:
            return f"{round(value, digits) + 0.0:.{digits}f}"
        return number(value) or "n/a"

    rows = [[name.replace("counterfactual", "Counterfactual"), *map(cell, levels[name])] for name in levels]
    for name in effects:
        rows.append([name.capitalize(), *map(cell, effects[name])])
        if sets is not None:
            ends = sets.loc[name].iloc[shown].to_numpy()
            rows.append(
                ["", *("" if np.isinf(low) else f"[{cell(low)}, {cell(high)}]" for low, high in ends)]
            )
    return Table(rows, [["Quantile", *header]], rules=[3])


def _definitions(first: str, second: str, reference: int) -> str:
    covariates, coefficients = (second, first) if reference else (first, second)
    steps = [f"{second} less the counterfactual", f"the counterfactual less {first}"]
    composition, structure = steps[:: -1 if reference else 1]
    return (
        f"Total is {second} less {first}. The counterfactual has the covariates of {covariates} and the "
        f"coefficients of {coefficients}. Composition is {composition}; structure is {structure}."
    )
