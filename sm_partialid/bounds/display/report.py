"""The summary of a set-identified fit, and the sentences that explain its unusual sets."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from sm_partialid._display.tables import Report, Table, number, percent
from sm_partialid.bounds.queries import End
from sm_partialid.exceptions import ConvergenceWarning, DisjointSetWarning, EmptySetWarning

if TYPE_CHECKING:
    from sm_partialid.bounds.results import BoundsResults

NamedEnds = Mapping[str, tuple[End, End]]

UNDERCOVERAGE = (
    "The normalised profile test can cover far less often than its stated level: under 20% at a nominal "
    '90% on some designs. Use it to compare with the papers, and report method="exact", which keeps its '
    "level."
)


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names) if len(names) <= 8 else f"{', '.join(names[:6])} and {len(names) - 6} more"


def _empty(ends: NamedEnds) -> list[str]:
    return [name for name, (low, _) in ends.items() if np.isnan(low.value)]


def empty_note(results: "BoundsResults", names: Iterable[str], alpha: float) -> str:
    """Why a set is empty, and what to try."""
    mend = "a lower quantile" if results.q else "a more flexible baseline"
    return (
        f"The {percent(1 - alpha)} set is empty for {_listed(names)}: no parameter value fits at this "
        f"level, which happens to a correct model in at most {percent(alpha)} of samples. Try another "
        f"formula or {mend}, or pass relax=True for the values that fit best."
    )


def unbounded_note(results: "BoundsResults", ends: NamedEnds) -> str:
    """Why some sets are unbounded, and what to try; empty if none is."""
    sides = {(True, False): "below", (False, True): "above", (True, True): "both ways"}
    open_ends = {
        name: (bool(np.isinf(low.value)), bool(np.isinf(high.value))) for name, (low, high) in ends.items()
    }
    if not (listed := [f"{name} ({sides[key]})" for name, key in open_ends.items() if any(key)]):
        return ""
    if results.q:
        why = "so many spells are censored that for some covariates this quantile may lie beyond all seen"
        mend = "a lower quantile or fewer covariates"
    elif _variance_runs_off(results, ends):
        why = "the data allow any frailty variance, and other parameters can grow with it"
        mend = 'bounds={"frailty_var": (0, 2)} if you are willing to assume a limit, or fewer covariates'
    else:
        why, mend = (
            "too few spells are seen to end for some covariates or pieces",
            "fewer of them, or bounds=",
        )
    return f"Unbounded: {_listed(listed)}. The data set no limit there, because {why}. Try {mend}."


def _variance_runs_off(results: "BoundsResults", ends: NamedEnds) -> bool:
    far = [end.params[-1] > 100 for pair in ends.values() for end in pair if np.isinf(end.value)]
    return results.param_names[-1] == "frailty_var" and any(far)


def problems(results: "BoundsResults", ends: NamedEnds, alpha: float) -> list[tuple[type[Warning], str]]:
    """What deserves a warning, each with its category."""
    found: list[tuple[type[Warning], str]] = []
    if empty := _empty(ends):
        found.append((EmptySetWarning, empty_note(results, empty, alpha)))
    if gaps := [name for name, pair in ends.items() if any(end.gaps for end in pair)]:
        text = (
            f"The accepted values of {_listed(gaps)} have gaps, which the interval spans. See plot_pvalues."
        )
        found.append((DisjointSetWarning, text))
    if loose := [name for name, pair in ends.items() if not all(end.settled for end in pair)]:
        mend = "raise effort=" if results.method == "exact" else "state bounds="
        text = (
            f"The search did not settle for {_listed(loose)}, so the set may be wider than shown. "
            f"See diagnostics; use fewer parameters, or {mend}."
        )
        found.append((ConvergenceWarning, text))
    return found


def _cells(ends: tuple[End, End]) -> list[str]:
    return ["empty", "empty"] if np.isnan(ends[0].value) else [number(end.value) for end in ends]


def summary(
    results: "BoundsResults", bounds: NamedEnds, sets: NamedEnds, alpha: float, relax: bool
) -> Report:
    """The table of ``BoundsResults.summary``."""
    model, settings, spec, best = results.model, results._settings, results.spec_test(), results.params
    facts = [
        *model.sample_facts(),
        *model._model_facts(settings),
        ("Method", results.method + (", relaxed" if relax else "")),
        *results._inversion.facts(),
        ("Spec. test statistic", number(spec.statistic, 3)),
        ("Spec. test p-value", "<0.001" if spec.pvalue < 0.001 else f"{spec.pvalue:.3f}"),
    ]
    level = percent(1 - alpha)
    headers = [
        ["", "best", "bounds", "bounds", f"{level} set", f"{level} set"],
        ["", "fit", *["lower", "upper"] * 2],
    ]
    rows = [[name, number(best[name]), *_cells(bounds[name]), *_cells(sets[name])] for name in sets]
    notes = [
        "Censoring may depend on anything. The bounds are the 50% sets. The best fit is one of many "
        "points that the data allow, not an estimate.",
        *model._model_notes(settings),
        unbounded_note(results, sets),
        *(text for _, text in problems(results, sets, alpha)),
    ]
    if tight := [name for name in _empty(bounds) if name not in _empty(sets)]:
        notes.append(
            f"The bounds are empty for {_listed(tight)}. At the 50% level that happens by chance when the "
            f"data pin a parameter down; read the {level} set, or pass relax=True."
        )
    if spec.pvalue <= alpha and not _empty(sets):
        notes.append(
            "The specification test rejects the model, so narrow sets may reflect misfit, not precision."
        )
    if bins := settings["bins"]:
        groups = ", ".join(f"{name} in {count}" for name, count in bins.items())
        notes.append(
            f"Binned at quantiles: {groups} groups ({settings['bin_value']}). "
            "The model is for the binned values."
        )
    if results.method == "profile" and settings["normalize"]:
        notes.append(UNDERCOVERAGE)
    return Report(
        model._title, [Table.of_facts(facts), Table(rows, headers)], [note for note in notes if note]
    )
