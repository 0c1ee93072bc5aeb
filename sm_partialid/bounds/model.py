"""What the two set-identified models share: the options of ``fit``, and the choice of method."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from sm_partialid._data import CensoredModel
from sm_partialid._data.columns import count_rows
from sm_partialid._data.options import check_choice, check_count, check_positive
from sm_partialid._parallel import as_seed, check_jobs
from sm_partialid._typing import Floats, Ints, Rng
from sm_partialid.bounds.binning import binned_exog, check_bins
from sm_partialid.bounds.display.report import UNDERCOVERAGE
from sm_partialid.bounds.exact.inversion import ExactInversion, Focus, Search
from sm_partialid.bounds.exact.moments import Scores
from sm_partialid.bounds.problems.hazard import HazardProblem
from sm_partialid.bounds.problems.quantile import QuantileProblem
from sm_partialid.bounds.profile.inversion import ProfileInversion
from sm_partialid.bounds.profile.tables import Table
from sm_partialid.bounds.queries import Inversion
from sm_partialid.exceptions import CoverageWarning, warn

Settings = Mapping[str, Any]

DEFAULT_DRAWS = {"exact": 4999, "profile": 500}
MOST_PARAMETERS = 60
MOST_TABLE_ENTRIES = 250_000_000


class SetIdentifiedModel(CensoredModel):
    """A model that states inequalities. A fit is a dict of plain ``settings``, which rebuild all else."""

    _title: ClassVar[str]
    _default_kappa: ClassVar[float]
    _refused: ClassVar[dict[str, str]] = {
        "weights": "neither test is valid for weighted rows. Leave weights out; if the sample is stratified "
        "on covariates, put those in the formula."
    }

    def _parameter_names(self, settings: Settings) -> list[str]:
        raise NotImplementedError

    def _problem(self, settings: Settings) -> QuantileProblem | HazardProblem:
        raise NotImplementedError

    def _exact_parts(self, problem: Any, settings: Settings) -> tuple[Scores, Callable[[Focus], Search]]:
        raise NotImplementedError

    def _table(self, problem: Any, units: Ints, settings: Settings) -> Table:
        raise NotImplementedError

    def _model_facts(self, settings: Settings) -> list[tuple[str, str]]:
        raise NotImplementedError

    def _model_notes(self, settings: Settings) -> list[str]:
        raise NotImplementedError

    def _independent_fit(self, settings: Settings) -> tuple[Floats, Floats]:
        """Estimates and standard errors under independent censoring, in the order of the parameters."""
        raise NotImplementedError

    def _exog(self, settings: Settings) -> Floats:
        return binned_exog(self, settings["bins"], settings["bin_value"])

    def _inversion(self, problem: QuantileProblem | HazardProblem, settings: Settings) -> Inversion:
        running = {name: settings[name] for name in ("n_jobs", "progress")}
        draws, seed = settings["n_boot"], settings["seed"]
        if settings["method"] == "exact":
            scores, make_search = self._exact_parts(problem, settings)
            return ExactInversion(problem, scores, make_search, draws, seed, settings["search_seed"], running)
        units = self.rows.get("groups", np.arange(self.nobs))
        table = self._table(problem, units, settings)
        return ProfileInversion(
            table, int(units.max()) + 1, settings["kappa"], settings["normalize"], draws, seed, running
        )

    def _settings(
        self,
        method: str,
        profile_only: Mapping[str, Any],
        n_boot: int | None,
        effort: float,
        search_rng: Rng,
        rng: Rng,
        n_jobs: int | None,
        progress: bool | None,
    ) -> dict[str, Any]:
        """Check the options that both models take. ``profile_only`` holds None for those left out."""
        check_choice(method, "method", DEFAULT_DRAWS)
        if method == "exact":
            self._refuse_for_exact(profile_only)
        kappa, normalize, bin_value = (profile_only[name] for name in ("kappa", "normalize", "bin_value"))
        if normalize not in (None, True, False):
            raise ValueError(f"normalize must be True or False; got {normalize!r}.")
        seed, bin_value = as_seed(rng), bin_value or "mean"
        return {
            "method": method,
            "n_boot": DEFAULT_DRAWS[method] if n_boot is None else check_count(n_boot, "n_boot", least=19),
            "kappa": self._default_kappa if kappa is None else check_positive(kappa, "kappa"),
            "normalize": normalize is None or bool(normalize),
            "bins": check_bins(self, profile_only["bins"], bin_value),
            "bin_value": bin_value,
            "seed": seed,
            "search_seed": seed if search_rng is None else as_seed(search_rng),
            "effort": check_positive(effort, "effort"),
            "n_jobs": check_jobs(n_jobs),
            "progress": progress,
        }

    def _refuse_for_exact(self, profile_only: Mapping[str, Any]) -> None:
        for name in (name for name, value in profile_only.items() if value is not None):
            raise ValueError(
                f'{name}= belongs to method="profile". The exact test takes covariates and durations as they '
                f"are and has nothing to tune: leave {name}= out, or choose that method."
            )
        if "groups" in self.rows:
            raise ValueError(
                f"The exact test needs independent rows, so it cannot honour {self.row_names['groups']} "
                f"({count_rows(self.nobs)} in {self.rows['groups'].max() + 1:,} clusters). "
                "Keep one row of each "
                'cluster and leave groups= out, or use method="profile".'
            )

    def _check_fit(self, problem: QuantileProblem | HazardProblem, settings: Settings, levels: int) -> None:
        """Refuse a fit that is too large or has no real cells, and warn of one that may under-cover."""
        if problem.size > MOST_PARAMETERS:
            raise ValueError(
                f"The model has {problem.size} parameters; the limit for sets is {MOST_PARAMETERS}. "
                "Use fewer covariates, levels, pieces or quantiles."
            )
        if settings["method"] == "exact":
            return
        counts = problem.cells.counts
        if np.median(counts) < 3 and len(counts) > 1:
            many = [
                name for name, x in zip(self.exog_names, problem.cells.rows.T, strict=True) if len(set(x)) > 4
            ]
            mend = f"Pass bins={dict.fromkeys(many, 4)}" if many else "Use fewer covariates or bins"
            raise ValueError(
                f'method="profile" compares cells of equal covariates, but the {count_rows(self.nobs)} '
                f'fall into {len(counts):,} cells, most with one or two rows. {mend}, or use method="exact".'
            )
        if (entries := len(counts) * levels * settings["n_boot"]) > MOST_TABLE_ENTRIES:
            raise ValueError(
                f"{len(counts):,} cells by {levels:,} times by {settings['n_boot']:,} draws make "
                f"{entries:,} entries; the limit is {MOST_TABLE_ENTRIES:,}. Use fewer bins, times or draws."
            )
        if settings["normalize"]:
            warn(UNDERCOVERAGE, CoverageWarning)
