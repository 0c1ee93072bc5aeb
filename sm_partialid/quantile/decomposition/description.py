"""What a reader of a decomposition must be told: its facts, and the reasons to distrust it."""

from collections.abc import Sequence

import numpy as np

from sm_partialid._typing import Ints
from sm_partialid.exceptions import CoverageWarning, IdentificationWarning
from sm_partialid.quantile import pointwise, saved_bands
from sm_partialid.quantile.bands import Curves
from sm_partialid.quantile.decomposition.effects import Effects
from sm_partialid.quantile.decomposition.thin_levels import thin_notes
from sm_partialid.quantile.distributions.fitted import tail_notes
from sm_partialid.quantile.estimators import bootstrap, diagnostics
from sm_partialid.quantile.estimators.identification import list_quantiles
from sm_partialid.quantile.estimators.methods import ESTIMATORS

Caveats = list[tuple[type[Warning], str]]
_FOR_TIES = "If the outcome is rounded, give the model resolution=."


def failures(curves: Curves) -> Ints:
    """At each point, the most draws that have no value on a curve that has an estimate."""
    return (np.isnan(curves.draws.value).sum(axis=0) * ~np.isnan(curves.estimate.value)).max(axis=0)


def specification(effects: Effects) -> dict[str, str]:
    """What could differ between two decompositions, by label."""
    record = effects.record
    found = {"Method": ESTIMATORS[record.method].title, **record.model.specification()}
    if effects.transform_name is not None:
        found["Transform"] = effects.transform_name or "given"
    found["Reference"] = effects.groups.titles[record.reference]
    found["Grid"] = f"{record.grid[0]:g} to {record.grid[-1]:g} ({len(record.grid)})"
    return found | ({"Simulated values": f"{record.simulated:,}"} if record.simulated else {})


def facts(effects: Effects, curves: Curves) -> list[tuple[str, str]]:
    """The lines at the top of a summary."""
    model, groups = effects.record.model, effects.groups
    found = [("Dep. Variable", model.endog_names), ("Effects in", effects.scale)]
    found += [
        (f"Rows, {title}", f"{len(rows):,}") for title, rows in zip(groups.titles, groups.rows, strict=True)
    ]
    if dropped := model.n_dropped + int(np.sum(groups.codes < 0)):
        found.append(("Dropped (missing)", f"{dropped:,}"))
    found += [*specification(effects).items(), ("Censoring", ESTIMATORS[effects.record.method].assumption)]
    if effects.n_boot:
        found += [("Bootstrap draws", f"{effects.n_boot:,}"), ("Failed draws", f"{failures(curves).max():,}")]
    return found


def fit_caveats(effects: Effects) -> Caveats:
    """Those that come from fitting, and hold for everything that is made from the fits."""
    found: Caveats = [(IdentificationWarning, note) for note in effects.record.warnings]
    return found + [
        (CoverageWarning, note) for note in (thin_notes(effects.groups) if effects.n_boot else ())
    ]


def caveats(effects: Effects, curves: Curves, found: Sequence[str] = ()) -> Caveats:
    """The reasons to distrust some curves, besides those already ``found``."""
    name, points = str(curves.points.name), curves.points.to_numpy()
    missing = np.isnan(curves.estimate.value)
    # A curve with no estimate anywhere has a note of its own.
    gaps = missing[~missing.all(axis=1) | (not found)], curves.doubtful
    absent, doubtful = (np.logical_or.reduce(flags) for flags in gaps)
    notes = [*found, *tail_notes(name, points, absent, doubtful, effects.covered)]
    problems: Caveats = [(IdentificationWarning, note) for note in notes]
    if not len(curves.draws.value):
        return problems
    failed = int(failures(curves).max()) if effects.record.legacy else 0
    problems += effects.resampler.problems(failed, effects.n_boot, "groups" in effects.record.model.rows)
    if name == "q":
        problems += [
            (CoverageWarning, note) for note in (_on_extremes(effects), _on_zero_errors(effects)) if note
        ]
    return problems


def notes(effects: Effects, curves: Curves, found: Sequence[str]) -> list[str]:
    """The notes under a summary of some curves."""
    record, failed = effects.record, int(failures(curves).max())
    lines = [ESTIMATORS[record.method].explanation, *record.notes]
    lines += [note for _, note in fit_caveats(effects) + caveats(effects, curves, found)]
    inference = bootstrap.describe(
        effects.n_boot, failed * record.legacy, record.bootstrap, "groups" in record.model.rows, record.legacy
    )
    if not effects.n_boot:
        return [*lines, inference]
    if record.legacy:
        return [*lines, _on_ties(effects), inference, saved_bands.NOTE]
    if failed:
        inference += " A failed draw only bounds an effect, and widens its interval on the open side."
    return [*lines, _on_ties(effects), inference]


def _on_extremes(effects: Effects) -> str:
    q = effects.record.q
    extreme = np.any([diagnostics.too_extreme(sample, q) for sample in effects.groups.samples], axis=0)
    if not extreme.any():
        return ""
    return (
        f"Too few rows of a group lie beyond {list_quantiles(q[extreme])} for the bootstrap, so "
        "intervals there may be too short. Stay further from the tails."
    )


def _on_zero_errors(effects: Effects) -> str:
    stuck = (pointwise.standard_errors(effects.range_draws[:, 0, ::2]) == 0).any(axis=0)
    if not stuck.any():
        return ""
    return (
        f"A group's quantile is tied in every bootstrap draw at {list_quantiles(effects.record.q[stuck])}. A "
        f"standard error of 0 shows the ties, not precision. {_FOR_TIES}"
    )


def _on_ties(effects: Effects) -> str:
    record = effects.record
    nearest = np.abs(record.grid - record.q[:, None]).argmin(axis=1)
    fits = list(zip(effects.groups.samples, record.coefs, strict=True))
    tied = np.array([any(diagnostics.has_ties(sample, path[j]) for sample, path in fits) for j in nearest])
    if not tied.any():
        return ""
    return (
        f"Many outcomes are tied with the fit at {list_quantiles(record.q[tied])}, so effects move in "
        f"jumps and their intervals are coarse. {_FOR_TIES}"
    )
