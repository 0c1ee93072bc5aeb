"""The summary of a sensitivity analysis: its curve, and a sentence for each finding."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from sm_partialid._display.names import labelled
from sm_partialid._display.tables import Estimate, Report, Table, number, percent
from sm_partialid.bounds.display.summary import corner


class Description(NamedTuple):
    """The words around a sensitivity analysis. ``way`` is ``direction`` as it stands in a sentence, and
    ``is_above`` says on which side of its null each finding lies."""

    title: str
    scale: str
    acts_on: dict[str, str | None]
    alpha: float
    direction: str
    way: str
    facts: list[tuple[str, str]]
    notes: list[str]
    has_dropouts: bool
    has_ranges: bool
    is_above: dict[str, bool]


def ratio_text(ratio: float) -> str:
    """Three figures, rounded down, so that a finding is never said to survive more than it does."""
    if math.isinf(ratio):
        return "inf"
    step = 10.0 ** (math.floor(math.log10(ratio)) - 2)
    return f"{math.floor(ratio / step + 1e-9) * step:.10g}"


def _sentence(name: str, is_above: bool, breakdown: float, null: float, about: Description) -> str:
    level = f"the {percent(1 - about.alpha)} level"
    if breakdown == 1:
        ending = (
            "while rows may lie anywhere in their ranges"
            if about.has_ranges
            else "so there is no finding to overturn"
        )
        return (
            f"The coefficient of {name} is not told apart from {null:g} at {level} even if censoring is "
            f"independent, {ending}."
        )
    side = (
        ("positive" if is_above else "negative")
        if null == 0
        else f"{'above' if is_above else 'below'} {null:g}"
    )
    if math.isinf(breakdown):
        return (
            f"The coefficient of {name} stays {side} at {level} however much {about.way} those who left "
            f"ended their spells "
            f"than those "
            "who stayed: no such censoring can overturn it."
        )
    return (
        f"The coefficient of {name} stays {side} at {level} unless those who left ended their spells more "
        f"than "
        f"{ratio_text(breakdown)} times {about.way} than those who stayed."
    )


def _worst_case_table(cases: pd.DataFrame) -> Table:
    ratio = ratio_text(cases.iloc[0, 0])
    headers = [
        ["Worst case", *["lower"] * 2, *["upper"] * 2],
        [f"at ratio {ratio}", *["end early", "end late"] * 2],
    ]
    counts = ["Drop-outs", *(f"{count:,.0f}" for count in cases.iloc[:, 1])]
    means = [[name, *(number(mean, 2) for mean in column)] for name, column in cases.iloc[:, 2:].items()]
    return Table([counts, *means], headers)


def summary(
    table: pd.DataFrame,
    breakdown: pd.DataFrame,
    benchmarks: pd.Series,
    null: pd.Series,
    worst_cases: pd.DataFrame,
    about: Description,
    options: Mapping[str, Any],
) -> Report:
    """See ``SensitivityResults.summary``."""
    level, labels = f"{percent(1 - about.alpha)} set", options.get("labels") or {}
    rows: list[list[Any]] = []
    rules = []
    for name in breakdown.index:
        rules.append(len(rows))
        # Beside larger ends, one near 0 needs no more decimals.
        is_legible = bool(table.loc[name].abs().stack().median() > 1e-3)
        for k, (ratio, ends) in enumerate(table.loc[name].iterrows()):
            cells = [Estimate(end, scale=about.acts_on[name], fixed=is_legible) for end in ends]
            rows.append([name if k == 0 else "", f"{ratio:.4g}", *cells])
    headers: list[list[Any]] = [
        ["", "exit", "bounds", "bounds", level, level],
        [corner({name: about.acts_on[name] for name in breakdown.index}), "ratio", *["lower", "upper"] * 2],
    ]
    tables = [Table.of_facts([*about.facts, ("Direction", about.way)]), Table(rows, headers, rules=rules)]
    ratios = [
        [name, Estimate(null[name], scale=about.acts_on[name]), *map(ratio_text, row)]
        for name, row in breakdown.iterrows()
    ]
    tables.append(Table(ratios, [["Breakdown ratio", "null", "bounds", level]]))
    notes = [
        _sentence(labelled(name, labels) or name, about.is_above[name], ratio, null[name], about)
        for name, ratio in breakdown["set"].items()
    ]
    if benchmarks.notna().any():
        strongest = benchmarks.idxmax()
        notes.append(
            f"The strongest covariate, {labelled(strongest, labels) or strongest}, changes the rate at which "
            f"spells end "
            f"{benchmarks.max():.3g} times. That is a yardstick and no test: the data cannot tell the ratio."
        )
    span = {"either": "1/G to G", "slower": "1/G to 1", "faster": "1 to G"}[about.direction]
    notes.append(
        f"A ratio G assumes that, once censored, a spell ends at {span} times the rate of all spells with "
        f"its "
        "covariates that lasted as long, in any pattern over people and time. That allows at least as "
        "much against those who stayed. 1 is independent "
        "censoring. The "
        "breakdown ratio is the least at which the bounds, or the set, hold the null."
    )
    if not about.has_dropouts:
        notes.append(
            "No spell dropped out early enough to bear on the fit, so every ratio gives the same set."
        )
    elif len(breakdown) == 1 and worst_cases.iloc[:, 1].any():
        tables.append(_worst_case_table(worst_cases))
        notes.append("The last table gives the mean covariates of the drop-outs whose fates make each end.")
    return Report(f"{about.title}: sensitivity to censoring", tables, notes + about.notes, **options)
