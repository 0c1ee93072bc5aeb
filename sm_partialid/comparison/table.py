"""A comparison as a table with notes."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from sm_partialid._display.tables import Report, Table, number, percent
from sm_partialid.comparison.fits import GIVEN_COVARIATES, HAZARD, Fit


class Entry(NamedTuple):
    """One fit, and its numbers for the parameters shown."""

    label: str
    fit: Fit
    numbers: pd.DataFrame
    faults: list[str]


Column: TypeAlias = list[Entry]  # a fit, and perhaps a second to print under it


def report(
    columns: list[Column], names: list[str], alpha: float, show: str, digits: int, info: dict[str, list[str]]
) -> Report:
    """Parameters, marks for the covariates not shown, facts about each fit, and then any second fits."""
    first: list[Entry | None] = [column[0] for column in columns]
    second = [column[1] if len(column) > 1 else None for column in columns]
    blocks = [
        _parameter_rows(first, names, show, digits) + _control_rows(first, names),
        _fact_rows(first) + [[label, *values] for label, values in info.items()],
    ]
    if any(second):
        # A second fit repeats only what sets it apart from the first.
        same = {tuple(row) for row in _fact_rows(first) + _control_rows(first, names)}
        facts = [row for row in _control_rows(second, names) + _fact_rows(second) if tuple(row) not in same]
        blocks.append(_parameter_rows(second, names, show, digits) + facts)
    rules = np.cumsum([len(block) for block in blocks])[:-1].tolist()
    header = ["", *(column[0].label for column in columns)]
    table = Table([row for block in blocks for row in block], [header], rules=rules)
    entries = [entry for column in columns for entry in column]
    return Report(f"Comparison at the {percent(1 - alpha)} level", [table], _notes(entries, alpha, show))


def _parameter_rows(entries: list[Entry | None], names: list[str], show: str, digits: int) -> list[list[str]]:
    rows = []
    for name in names:
        cells = [
            _cells(e.numbers.loc[name], e.fit.is_set, show, digits) if e and name in e.fit.names else ("", "")
            for e in entries
        ]
        upper, lower = zip(*cells, strict=True)
        rows += [[label, *line] for label, line in ((name, upper), ("", lower)) if any(line)]
    return rows


def _cells(values: Any, is_set: bool, show: str, digits: int) -> tuple[str, str]:
    """The two lines of one parameter in one column."""

    def text(value: float) -> str:
        # A small end beside a large one needs no exponent.
        finite = np.abs(values[np.isfinite(values)])
        is_plain = np.isfinite(value) and abs(value) < 1e7 and finite.max() >= 5 * 10.0**-digits
        return f"{value:.{digits}f}" if is_plain else number(value, digits)

    has_ends = not np.isnan([values["lower"], values["upper"]]).any()
    ends = f"{text(values['lower'])}, {text(values['upper'])}"
    if is_set:
        return f"[{ends}]" if has_ends else "empty", ""
    if np.isnan(values["estimate"]):
        return "not identified", ""
    beneath = text(values["std_err"]) if show == "se" else ends if has_ends else ""
    return text(values["estimate"]), beneath and f"({beneath})"


def _control_rows(entries: list[Entry | None], shown: list[str]) -> list[list[str]]:
    hidden = dict.fromkeys(name for e in entries if e for name in e.fit.covariates if name not in shown)
    return [[name, *("yes" if e and name in e.fit.covariates else "" for e in entries)] for name in hidden]


def _fact_rows(entries: list[Entry | None]) -> list[list[str]]:
    facts: dict[str, Callable[[Fit], str]] = {
        "Censoring": lambda fit: fit.censoring.replace(GIVEN_COVARIATES, "indep. given x"),
        "Model": lambda fit: fit.model,
        "Method": lambda fit: fit.method,
        "Effect on": lambda fit: fit.scale,
    }
    if _mixes_signs([e for e in entries if e]):
        facts["Positive means"] = lambda fit: "shorter" if fit.scale == HAZARD else "longer"
    facts["Observations"] = lambda fit: f"{fit.nobs:,}"
    facts["Censored"] = lambda fit: "" if np.isnan(fit.censored_share) else f"{fit.censored_share:.1%}"
    rows = [[label, *(fact(e.fit) if e else "" for e in entries)] for label, fact in facts.items()]
    return [row for row in rows if any(row[1:])]


def _mixes_signs(entries: list[Entry]) -> bool:
    return len({entry.fit.scale == HAZARD for entry in entries}) == 2


def _notes(entries: list[Entry], alpha: float, show: str) -> list[str]:
    level, key = percent(1 - alpha), []
    sets = [entry.numbers[["lower", "upper"]].to_numpy() for entry in entries if entry.fit.is_set]
    if sets:
        key.append(f"Square brackets hold a {level} confidence set, which has no point estimate.")
    if len(sets) < len(entries):
        beneath = "standard error" if show == "se" else f"{level} confidence interval"
        key.append(f"Parentheses hold the {beneath} of the estimate above.")
    if any(np.isinf(ends).any() for ends in sets):
        key.append("An infinite end means that the data give no bound on that side.")
    notes = [" ".join(key)]
    if _mixes_signs(entries):
        notes.append(
            "A higher hazard means a shorter spell, so a hazard coefficient and a duration coefficient agree "
            "when their signs are opposite. Their sizes are on different scales."
        )
    models = {entry.fit.model for entry in entries}
    if "MPH" in models and models & {"Cox", "PH"}:
        notes.append(
            "An MPH coefficient holds the frailty fixed. A model without frailty averages over it, which "
            "tends to draw coefficients toward 0."
        )
    if any(entry.fit.censoring == "ignored" for entry in entries):
        notes.append("Where censoring is ignored, any censored spell is treated as completed.")
    for fault in dict.fromkeys(fault for entry in entries for fault in entry.faults):
        notes.append(f"{'; '.join(entry.label for entry in entries if fault in entry.faults)}: {fault}")
    return notes
