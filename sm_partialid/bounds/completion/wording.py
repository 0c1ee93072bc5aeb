"""What a report of completion sets must say: the assumptions, and the reasons for doubt."""

from collections.abc import Mapping

import numpy as np

from sm_partialid._data.columns import count_rows
from sm_partialid.bounds.completion.equations import ARBITRARY, INDEPENDENT, Ratio
from sm_partialid.bounds.completion.periods import horizon_of
from sm_partialid.bounds.completion.ratios import in_figures
from sm_partialid.bounds.completion.search import Completions
from sm_partialid.bounds.problems import HazardProblem, Problem, QuantileProblem
from sm_partialid.bounds.queries import Caveat, listed
from sm_partialid.exceptions import ConvergenceWarning, CoverageWarning

# Below these effective numbers of rows or clusters, and of rows beyond the quantile, the level is not
# trusted.
FEW_UNITS, FEW_BEYOND = 5.0, 2.5
FEW_ROWS_A_COLUMN = 10


def horizon_facts(problem: Problem) -> list[tuple[str, str]]:
    """The summary's line on the horizon of a hazard model."""
    return [("Horizon", f"{horizon_of(problem):g}")] if isinstance(problem, HazardProblem) else []


def ratio_note(ratio: Ratio) -> str:
    """The assumption on censoring."""
    if ratio == ARBITRARY:
        return "Censoring may depend on anything."
    rate = "the same rate as" if ratio == INDEPENDENT else f"{in_figures(ratio)} times the rate of"
    return (
        f"Assumed: once censored, a spell ends at {rate} all spells with its covariates that lasted as long."
    )


def has_ranges(problem: Problem) -> bool:
    """Whether ``lower=`` leaves some row a range wider than one period."""
    if isinstance(problem, QuantileProblem):
        return problem.rounding is None and bool(np.any(problem.low < problem.outcome))
    is_wide = problem.durations - problem.floor > 1.01 * problem.period
    return bool(np.any(problem.seen.astride | (problem.seen.bracketed & is_wide)))


def model_notes(problem: Problem, is_finite: bool) -> list[str]:
    """What else the sets assume. ``is_finite`` says whether any ratio shown is."""
    notes, cut = [], problem.sampling.independent
    has_cuts = cut is not None and bool(cut.any())
    if cut is not None and has_cuts:
        notes.append(f"The {count_rows(cut.sum())} marked independent= are taken to end at the usual rate.")
    if has_ranges(problem):
        notes.append(
            "A row with lower= may lie anywhere in its range, at every ratio. The independent fit spreads it "
            "evenly, and is only a rough guide."
        )
    if isinstance(problem, HazardProblem):
        source = (
            "max_time"
            if problem.max_time
            else "when 3/4 of the completed spells had ended; max_time= sets it"
        )
        notes.append(
            f"The model is fitted, and must hold, up to a horizon of {horizon_of(problem):g} ({source})."
        )
        if problem.seen.entry.any():
            notes.append("Entry is taken to be independent of the duration, given the covariates.")
        return notes
    if len(problem.outcome) < FEW_ROWS_A_COLUMN * problem.size:
        notes.append(
            f"With under {FEW_ROWS_A_COLUMN} rows a column, sets tend to be wider than they need be."
        )
    if (is_finite or has_cuts) and np.isinf(problem.high).any():
        cause = "A finite ratio" if is_finite else "independent="
        notes.append(f"{cause} needs every quantile up to {problem.q[0]:g} to be linear in the covariates.")
    return notes + ["Times are taken to be even within their periods."] * (problem.rounding is not None)


def _largest_tie(problem: Problem) -> int:
    if isinstance(problem, HazardProblem):
        # Periods end on recorded times, so ties matter only for when a censored row was last seen.
        return problem.largest_tie() * bool(
            np.any(~problem.completed & (problem.durations < horizon_of(problem)))
        )
    exact = problem.outcome[problem.low == problem.high]
    if problem.rounding is not None or not exact.size:
        return 0
    values, counts = np.unique(exact, return_counts=True)
    # Only ties near the quantile move it. One of this size does so by about a third of a standard error.
    shares = np.searchsorted(np.sort(problem.outcome), values) / len(problem.outcome)
    near = (shares < problem.q[0] + 0.25) & (shares + counts / len(problem.outcome) > problem.q[0] - 0.25)
    most = int(counts[near].max(initial=0))
    return most if most >= 3 + 0.7 * len(problem.outcome) ** 0.5 else 0


def tie_caveats(problem: Problem) -> list[Caveat]:
    """Rounded times that are taken for exact ones can give a false sign."""
    if not (tied := _largest_tie(problem)):
        return []
    text = (
        f"{count_rows(tied)} share one completed duration, so times look rounded. Pass resolution=, the "
        f"length "
        "of a period; without it these sets may not keep their level."
    )
    return [(CoverageWarning, text)]


def doubts(search: Completions, names: Mapping[int, str], ratio: Ratio) -> list[Caveat]:
    """Where the sample is too thin for a level that holds only in the limit."""
    problem, found = search.problem, []
    supports = {name: search.support(index) for index, name in names.items()}
    units = "clusters" if problem.sampling.groups is not None else "rows"
    units = (
        units if isinstance(problem, QuantileProblem) else f"{units} with a spell that ends by the horizon"
    )
    thin = [name for name, support in supports.items() if min(support.fewest, support.df + 1) < FEW_UNITS]
    if thin:
        mend = (
            ""
            if isinstance(problem, QuantileProblem)
            else " or pieces, or move the horizon out with max_time="
        )
        text = (
            f"In effect fewer than {FEW_UNITS:g} {units} stand behind {listed(thin)}, so the set may not "
            f"keep its "
            f"level, and with one or none it is unbounded. Merge rare levels{mend}."
        )
        found.append((CoverageWarning, text))
    if isinstance(problem, QuantileProblem):
        tail, sizes = (
            min(problem.q[0], 1 - problem.q[0]),
            {name: search.rows_behind(k) for k, name in names.items()},
        )
        if extreme := [name for name in supports if name not in thin and sizes[name] * tail < FEW_BEYOND]:
            text = (
                f"Too few rows lie beyond the quantile {problem.q[0]:g} for the set of {listed(extreme)} "
                f"to be "
                "sure of its level. Choose a quantile nearer the median."
            )
            found.append((CoverageWarning, text))
    if not search.has_fine_steps(ratio):
        text = (
            "The fit still moved by over a tenth of a standard error when the number of quantile levels "
            "was last "
            "doubled, so the ends are no more precise than that. Arbitrary censoring, without "
            "independent=, needs no levels."
        )
        return [*found, (ConvergenceWarning, text)]
    return list(found)
