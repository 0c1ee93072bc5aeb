"""The mixed proportional hazard model when censoring may depend on anything."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sm_partialid._data.columns import count_rows
from sm_partialid._data.options import check_times
from sm_partialid._typing import Floats, PerRow, Rng
from sm_partialid.bounds.model import SetIdentifiedModel
from sm_partialid.bounds.problems.hazard import HazardProblem
from sm_partialid.bounds.problems.hazard_family import HazardFamily, parameter_limits
from sm_partialid.bounds.problems.sampling import Sightings
from sm_partialid.bounds.queries import Caveat, Settings
from sm_partialid.bounds.results import BoundsResults
from sm_partialid.duration.families import LinearBaseline, Step
from sm_partialid.duration.hazard_model import HazardModel
from sm_partialid.duration.mph import MixedPropHazard
from sm_partialid.exceptions import BoundaryWarning

MOST_DEFAULT_TIMES = 50


class EndogCensoredMPH(HazardModel, SetIdentifiedModel):
    """The mixed proportional hazard model, when spells are cut short for unknown reasons.

    A spell's hazard is lambda(t) exp(x'beta) V, where the frailty V has mean 1. Nothing is assumed of why
    spells were censored, so the parameters are confined to a set, not a point.

    Parameters
    ----------
    endog : array_like
        The duration itself, not its log.
    exog : array_like
        The covariates. Add a constant yourself, or use ``from_formula``.
    status : array_like, optional
        1 for a completed spell, 0 for a censored one. By default all are completed.
    baseline : {"weibull", "piecewise", "step"}
        An integrated hazard ``t ** shape``, a hazard that is constant between ``breaks``, or an integrated
        hazard that jumps at ``breaks``. With a constant in the design the first piece's level is 1.
    breaks : array_like, optional
        Increasing durations, for the piecewise and step baselines.
    frailty : {"gamma", "inverse-gaussian", None}
        The law of V.
    resolution : float, optional
        The length of a period, for durations recorded in whole periods. A recorded y then means a time in
        (y - resolution, y], whether the spell ended or was censored then.
    max_time : float, optional
        Censor longer spells at this time, so that the model need hold only up to it.
    bounds : dict, optional
        Limits that you are willing to assume, as in ``{"frailty_var": (0, 4)}``. None leaves a side open.
    groups : array_like, optional
        Clusters, which ``method="profile"`` resamples whole.
    weights : None
        Refused: neither test is valid for weighted rows.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Examples
    --------
    >>> from sm_partialid import EndogCensoredMPH, datasets
    >>> spells = datasets.mph_design(2).sample(4000, rng=0)
    >>> model = EndogCensoredMPH.from_formula("spell ~ x", spells, status="event")
    >>> lower, upper = model.fit(rng=0).conf_set(alpha=0.1, cols="x").loc["x"]
    >>> bool(lower < -0.5 < upper < 0)
    True
    """

    _title: ClassVar[str] = "Mixed proportional hazard model under arbitrary censoring"
    _default_kappa: ClassVar[float] = 0.5

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: PerRow = None,
        *,
        baseline: str = "weibull",
        breaks: Any = None,
        frailty: str | None = "gamma",
        resolution: float | None = None,
        censored_at: str | None = None,
        max_time: float | None = None,
        entry: PerRow = None,
        lower: PerRow = None,
        independent: PerRow = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        groups: PerRow = None,
        weights: PerRow = None,
        missing: str = "drop",
    ) -> None:
        super().__init__(
            endog,
            exog,
            status,
            baseline=baseline,
            breaks=breaks,
            frailty=frailty,
            resolution=resolution,
            censored_at=censored_at,
            max_time=max_time,
            entry=entry,
            lower=lower,
            independent=independent,
            groups=groups,
            weights=weights,
            missing=missing,
        )
        self.limits = parameter_limits(self.param_names, self.exog.shape[1], bounds)
        self.bounds = {
            name: tuple(self.limits[:, self.param_names.index(name)].tolist()) for name in bounds or {}
        }
        if self.resolution is not None:
            self._check_periods(self.resolution)

    def _check_periods(self, resolution: float) -> None:
        """Overlapping periods would make a rank drawn within its period not uniform."""
        ended = self.recorded[self.completed & ~self.bracketed]
        if not ended.size:
            return
        periods = (ended - np.quantile(ended, 0.5, method="inverted_cdf")) / resolution
        if off := np.count_nonzero(np.abs(periods - np.round(periods)) > 0.02):
            raise ValueError(
                f"{self.endog_names!r} is not a whole number of periods of {resolution:g} in "
                f"{count_rows(off)}. "
                "Round it up to the end of its period, or leave resolution= out if durations are exact."
            )

    def fit(
        self,
        *,
        method: str = "exact",
        n_boot: int | None = None,
        kappa: float | None = None,
        normalize: bool | None = None,
        times: Any = None,
        bins: Any = None,
        bin_value: str | None = None,
        start_params: Any = None,
        randomize: bool | None = None,
        effort: float = 1.0,
        search_rng: Rng = None,
        rng: Rng = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> BoundsResults:
        """Set up the test. Sets are computed when first asked for, and kept.

        Parameters
        ----------
        method : {"exact", "profile"}
            "exact" keeps its level at every sample size. "profile" is the paper's bootstrap test.
        n_boot : int, optional
            Draws for the critical value: by default 4,999 for "exact" and 500 for "profile".
        kappa : float, optional
            Profile only: the bootstrap scales slack by n / (kappa log n) in place of n. The default is 0.5.
        normalize : bool, optional
            Profile only: subtract the unrestricted minimum, as the paper does and as is the default. This
            variant can under-cover, and warns; the other has little power.
        times : array_like, optional
            Profile only: where survival is compared with its bounds. By default, up to 50 times at which
            spells ended, or for the step baseline the last such time in each step.
        bins : int or dict, optional
            Profile only: groups for each continuous covariate, as in ``{"age": 4}``. See ``discretize``.
        bin_value : {"mean", "min", "max", "dummy"}, optional
            Profile only: what stands for a group. "dummy" applies to variables cut in two.
        start_params : array_like or Series, optional
            One more start for the search, beside its own.
        effort : float
            Exact only: multiplies the length of the search. Raise it if an endpoint did not settle.
        search_rng : int or Generator, optional
            Exact only: another seed for the search alone, to check it against the same critical value.
        rng : int or Generator, optional
            Fixes every random draw.
        n_jobs : int, optional
            Workers, as in joblib. The results do not depend on it.
        progress : bool, optional
            Whether to show a bar. By default, only for long work on a terminal or in a notebook.

        Returns
        -------
        BoundsResults
        """
        profile_only = {
            "kappa": kappa,
            "normalize": normalize,
            "times": times,
            "bins": bins,
            "bin_value": bin_value,
            "randomize": randomize,
        }
        settings = self._settings(method, profile_only, n_boot, effort, search_rng, rng, n_jobs, progress)
        settings |= {"times": self._checked_times(times), "start": self._checked_start(start_params)}
        settings["randomize"] = bool(randomize)
        return BoundsResults(self, settings, check=True)

    def _checked_times(self, times: Any) -> Floats:
        if times is not None:
            times = np.unique(self.clock.snap(check_times(times)))
            if times[0] > self.durations.max():
                raise ValueError(
                    "times= lie beyond every recorded duration. Give them in the duration's unit."
                )
            return times
        ended = np.unique(self.durations[self.completed])
        if isinstance(self.baseline, Step):
            return ended[np.r_[np.diff(self.baseline.piece_of(ended)) > 0, True]]
        if len(ended) <= MOST_DEFAULT_TIMES:
            return ended
        shares = np.arange(1, MOST_DEFAULT_TIMES + 1) / (MOST_DEFAULT_TIMES + 1)
        return np.unique(np.quantile(self.durations[self.completed], shares, method="inverted_cdf"))

    def _checked_start(self, start: Any) -> Floats | None:
        if start is None:
            return None
        values = np.array(
            pd.Series(start).reindex(self.param_names) if hasattr(start, "keys") else start, dtype=float
        )
        positive = slice(self.exog.shape[1], len(self.param_names) - len(self.frailty.names))
        if (
            values.shape != (len(self.param_names),)
            or not np.isfinite(values).all()
            or np.any(values[positive] <= 0)
        ):
            raise ValueError(
                f"start_params needs a finite value for each of {self.param_names}, above 0 for the baseline."
            )
        return np.clip(values, *self.limits)

    def _parameter_names(self, settings: Settings) -> list[str]:
        return self.param_names

    def _problem(self, settings: Settings) -> HazardProblem:
        family = HazardFamily(self.exog.shape[1], self.baseline, self.frailty, self.limits)
        exog, period = self._exog(settings), self.resolution or 0.0
        return HazardProblem(
            family,
            exog,
            self.recorded,
            self.durations,
            self.completed,
            period,
            Sightings(*(getattr(self, name) for name in Sightings._fields)),
            settings["start"],
            self._sampling(),
            self.max_time,
        )

    def _scale(self) -> str:
        return "Effect on the log hazard, or the parameter's own scale"

    def _model_facts(self, settings: Settings) -> list[tuple[str, str]]:
        return self.family_facts() + [("Times", f"{len(settings['times']):,}")] * (
            settings["method"] == "profile"
        )

    def _model_notes(self, settings: Settings) -> list[str]:
        notes = ["Coefficients act on the log hazard: a positive one shortens spells."]
        if isinstance(self.baseline, LinearBaseline) and self.baseline.normalized:
            notes.append(f"{self.baseline.piece_names()[0]} is fixed at 1, since the design has a constant.")
        return notes

    def _caveats(self) -> list[Caveat]:
        ranges = "; ".join(f"{name} in [{low:g}, {high:g}]" for name, (low, high) in self.bounds.items())
        return [(BoundaryWarning, f"Assumed, not estimated: {ranges}.")] if ranges else []

    def _independent_fit(self, settings: Settings) -> tuple[Floats, Floats]:
        exog = pd.DataFrame(self._exog(settings), columns=self.exog_names)
        options = HazardModel._options(self)
        fit = MixedPropHazard(
            self.endog, exog, self.rows.get("status"), groups=self.rows.get("groups"), **options
        ).fit()
        return np.asarray(fit.params), np.where(fit.converged, fit.bse, np.nan)

    def _options(self) -> dict[str, Any]:
        return {**super()._options(), "bounds": self.bounds}
