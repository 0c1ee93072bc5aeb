"""A decomposition's summary: effects, or their parts, laid out by quantile."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm_partialid._display.tables import Estimate, Interval, Report, Table, percent

_TITLES = {
    None: "Machado-Mata Decomposition",
    "covariate": "Machado-Mata Decomposition: Composition by Covariate",
    "coefficient": "Machado-Mata Decomposition: Structure by Coefficient",
}


def report(
    *,
    by: str | None,
    facts: list[tuple[str, str]],
    quantiles: pd.DataFrame,
    effects: pd.DataFrame,
    tests: pd.Series | None,
    shown: Sequence[int],
    scale: str,
    outcome: str | None,
    reference: int,
    alpha: float,
    allows_for_tails: bool,
    notes: list[str],
    options: dict[str, Any],
) -> Report:
    """The facts, the effects with a column for each of the quantiles ``shown``, the tests and the notes.

    ``effects`` has a row for each curve and quantile, with ``estimate``, ``doubtful`` and, after a bootstrap,
    ``lower``, ``upper`` and ``pvalue``. ``outcome`` is None if they are not on the model's own scale.
    """
    starred = effects["doubtful"].groupby(level=1).any()
    mark = "\N{DAGGER}" if options.get("stars") else "*"
    header = [f"Quantile of {scale}", *(f"{q:g}" + mark * bool(starred[q]) for q in quantiles.index[shown])]
    curves = {name: effects.loc[name].iloc[list(shown)] for name in effects.index.unique(0)}
    style = _number_style(quantiles.iloc[list(shown)], effects["estimate"].unstack().iloc[:, list(shown)])
    rows: list[list[Any]] = []
    for name in quantiles if by is None else ():
        cells = [Estimate(value, "n/a", **style) for value in quantiles[name].iloc[list(shown)]]
        rows.append([name.replace("counterfactual", "Counterfactual"), *cells])
    rules = [len(rows)]
    for name, curve in curves.items():
        rows += _rows(name.capitalize() if by is None else name, curve, style | {"scale": outcome})
    tables = [Table.of_facts(facts), Table(rows, [header], rules=rules)]

    notes = [_definitions(by, quantiles.columns[0], quantiles.columns[2], reference, scale), *notes]
    if "lower" in effects:
        on_tests = "" if tests is None else "; each test covers the quantiles at once"
        notes.append(f"Brackets hold pointwise {percent(1 - alpha)} intervals{on_tests}.")
    if starred.any():
        note = f"A {mark} beside a quantile marks one that the unfitted tails could move."
        if allows_for_tails and "lower" in effects:
            note += " Its intervals allow for that."
        if allows_for_tails and tests is not None:
            note += " So do the tests, which pass over it if it could move by more than a standard error."
        notes.append(note)
    if len(shown) < len(quantiles):
        notes.append(f"{len(shown)} of {len(quantiles)} quantiles are shown; choose others with q=.")
    if tests is not None:
        rows = [
            [name.capitalize(), *("" if np.isnan(p) else f"{p:.3f}" for p in tests[name])] for name in curves
        ]
        tables.append(Table(rows, [["P-value that the effect is", *tests.index.unique(1)]]))
    return Report(_TITLES[by], tables, [note for note in notes if note], **options)


def _number_style(levels: pd.DataFrame, effects: pd.DataFrame) -> dict[str, Any]:
    """Fixed decimals keep an effect near zero in line with its neighbours, unless all are tiny."""
    largest_level, largest = (np.nanmax(np.abs(each.to_numpy()), initial=0) for each in (levels, effects))
    return {"digits": 2 if largest >= 2 else 3, "fixed": True} if largest_level > 0.02 else {}


def _rows(name: str, curve: pd.DataFrame, style: dict[str, Any]) -> list[list[Any]]:
    points = list(curve.itertuples())
    rows = [
        [
            name,
            *(Estimate(at.estimate, "n/a", pvalue=getattr(at, "pvalue", np.nan), **style) for at in points),
        ]
    ]
    if "lower" in curve:
        rows.append(
            ["", *("" if np.isnan(at.estimate) else Interval(at.lower, at.upper, **style) for at in points)]
        )
    return rows


def _definitions(by: str | None, first: str, second: str, reference: int, scale: str) -> str:
    covariates, coefficients = (second, first) if reference else (first, second)
    if by is None:
        steps = [f"{second} less the counterfactual", f"the counterfactual less {first}"]
        composition, structure = steps[:: -1 if reference else 1]
        return (
            f"Total is {second} less {first}, in {scale}. The counterfactual has the covariates of "
            f"{covariates} and the coefficients of {coefficients}. Composition is {composition}; "
            f"structure is {structure}."
        )
    how = {
        "covariate": f"one covariate's distribution moves from {first} to {second}, under the "
        f"coefficients and the other covariates' means of {coefficients}",
        "coefficient": f"one term's coefficients move from {first} to {second}, under the covariates and the "
        f"other coefficients of {covariates}",
    }
    return f"Each row is the change in {scale} when {how[by]}. The rows need not add up."
