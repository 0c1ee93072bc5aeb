"""A decomposition's summary."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sm_partialid._display.tables import Report, Table, number, percent
from sm_partialid.quantile.distributions.grid import positions_in, spread_over
from sm_partialid.quantile.estimators import bootstrap
from sm_partialid.quantile.estimators.methods import ESTIMATORS

if TYPE_CHECKING:
    from sm_partialid.quantile.decomposition.results import DecompositionResults

_MOST_SHOWN = 5


def report(results: "DecompositionResults", alpha: float, q: Any) -> Report:
    """The facts, the effects laid out by quantile, the tests and the notes."""
    shown = spread_over(results._q, _MOST_SHOWN) if q is None else positions_in(results._q, q)
    tables = [Table.of_facts(_facts(results)), _effects(results, alpha, shown)]
    notes = _notes(results, alpha)
    if len(shown) < len(results._q):
        notes.append(f"{len(shown)} of {len(results._q)} quantiles are shown; choose others with q=.")
    if results.n_boot:
        tests = results.test_effects()["pvalue"]
        nulls = tests["total"].index
        rows = [
            [effect.capitalize(), *("" if np.isnan(p) else f"{p:.3f}" for p in tests[effect])]
            for effect in results.effects
        ]
        tables.append(Table(rows, [["P-value that the effect is", *nulls]]))
    return Report("Machado-Mata Decomposition", tables, notes)


def _facts(results: "DecompositionResults") -> list[tuple[str, str]]:
    groups, kind = results._groups, ESTIMATORS[results.method]
    facts = [("Dep. Variable", results.model.endog_names)]
    facts += [
        (f"Rows, {title}", f"{len(rows):,}") for title, rows in zip(groups.titles, groups.rows, strict=True)
    ]
    if dropped := results.model.n_dropped + int(np.sum(groups.codes < 0)):
        facts.append(("Dropped (missing)", f"{dropped:,}"))
    facts += [("Method", kind.title), ("Censoring", kind.assumption)]
    facts.append(("Grid", f"{results.grid[0]:g} to {results.grid[-1]:g} ({len(results.grid)})"))
    if results._cases.simulated:
        facts.append(("Simulated values", f"{results._cases.simulated:,}"))
    if results.n_boot:
        facts += [("Bootstrap draws", f"{results.n_boot:,}"), ("Failed draws", f"{results.n_failed.max():,}")]
    return facts


def _effects(results: "DecompositionResults", alpha: float, shown: list[int]) -> Table:
    levels, effects = results.quantiles.iloc[shown], results.effects.iloc[shown]
    digits = 2 if np.nanmax(np.abs(effects.to_numpy()), initial=0) >= 2 else 3

    def cell(value: float) -> str:
        # Fixed decimals keep an effect near zero in line with its neighbours, unless all are tiny.
        if np.isfinite(value) and 0.02 < np.nanmax(np.abs(levels.to_numpy())) < 1e7:
            return f"{round(value, digits) + 0.0:.{digits}f}"
        return number(value) or "n/a"

    rows = [[name.replace("counterfactual", "Counterfactual"), *map(cell, levels[name])] for name in levels]
    sets = results.conf_set(alpha) if results.n_boot else None
    for name in effects:
        rows.append([name.capitalize(), *map(cell, effects[name])])
        if sets is not None:
            ends = sets.loc[name].iloc[shown].to_numpy()
            rows.append(
                ["", *("" if np.isinf(low) else f"[{cell(low)}, {cell(high)}]" for low, high in ends)]
            )
    header = [f"{results._q[j]:g}" + "*" * bool(results._doubtful[j]) for j in shown]
    return Table(rows, [["Quantile", *header]], rules=[3])


def _notes(results: "DecompositionResults", alpha: float) -> list[str]:
    first, second = results._groups.titles
    covariates, coefficients = (second, first) if results._cases.reference else (first, second)
    steps = [f"{second} less the counterfactual", f"the counterfactual less {first}"]
    composition, structure = steps[:: -1 if results._cases.reference else 1]
    notes = [
        f"Total is {second} less {first}. The counterfactual has the covariates of {covariates} and the "
        f"coefficients of {coefficients}. Composition is {composition}; structure is {structure}.",
        ESTIMATORS[results.method].explanation,
        *results._arguments["notes"],
        *(note for _, note in results._problems()),
        "* marks such a quantile; effect_bounds() shows how far it could move."
        * bool(results._doubtful.any()),
    ]
    failed, by_cluster = int(results.n_failed.max()), "groups" in results.model.rows
    inference = bootstrap.describe(results.n_boot, failed, results._arguments["bootstrap"], by_cluster)
    if results.n_boot:
        inference += (
            f" Brackets hold pointwise {percent(1 - alpha)} intervals; each test covers all the quantiles."
        )
    return [note for note in (*notes, inference) if note]
