"""``method="exact"``: what it takes, and how it is built for each problem."""

from functools import partial

from sm_partialid.bounds.exact.families import RAMPS
from sm_partialid.bounds.exact.hazard_search import HazardSearch
from sm_partialid.bounds.exact.inversion import ExactInversion
from sm_partialid.bounds.exact.moments import Scores
from sm_partialid.bounds.exact.quantile_search import QuantileSearch
from sm_partialid.bounds.problems import Problem, QuantileProblem
from sm_partialid.bounds.queries import Method, Settings, running_options


def _build(problem: Problem, settings: Settings) -> ExactInversion:
    seed, effort = settings["seed"], settings["effort"]
    draws = settings["n_boot"], seed, settings["search_seed"], running_options(settings)
    if isinstance(problem, QuantileProblem):
        return ExactInversion(
            problem, Scores.steps(problem.q), partial(QuantileSearch, problem, effort), *draws
        )
    return ExactInversion(problem, RAMPS, partial(HazardSearch, problem, seed, effort), *draws)


EXACT = Method(
    _build,
    options=(),
    refused={
        "groups": "the exact test needs independent rows",
        "weights": "the exact test is not valid for weighted rows",
    },
    default_draws=4999,
    most_parameters=60,
)
