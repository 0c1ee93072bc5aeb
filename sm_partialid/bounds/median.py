"""Quantile regression when censoring may depend on anything."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sm_partialid._data.options import check_quantiles
from sm_partialid._typing import Floats, PerRow, Rng
from sm_partialid.bounds.model import SetIdentifiedModel
from sm_partialid.bounds.problems.quantile import QuantileProblem
from sm_partialid.bounds.queries import Settings
from sm_partialid.bounds.results import BoundsResults
from sm_partialid.quantile.model import CensoredQuantReg


class EndogCensoredMedian(SetIdentifiedModel):
    """A linear model for a quantile of a duration, when spells are cut short for unknown reasons.

    A censored row says only that its outcome is at least the recorded one. Nothing is assumed of why it was
    censored, so the coefficients are confined to a set, not a point.

    Parameters
    ----------
    endog : array_like
        The recorded outcome, on the scale that is to be linear, such as the log of the duration.
    exog : array_like
        The covariates. Add a constant yourself, or use ``from_formula``.
    status : array_like, optional
        1 for a completed spell, 0 for a censored one. By default all are completed.
    lower : array_like, optional
        For a rounded outcome, the low end of the range that each recorded value stands for. It may be -inf.
        The model is then for the unrounded outcome.
    groups : array_like, optional
        Clusters, which ``method="profile"`` resamples whole.
    weights : None
        Refused: neither test is valid for weighted rows.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Examples
    --------
    >>> from sm_partialid import EndogCensoredMedian, datasets
    >>> spells = datasets.median_design(2).sample(4000, rng=0)
    >>> model = EndogCensoredMedian.from_formula("np.log(spell) ~ x", spells, status="event")
    >>> lower, upper = model.fit(q=0.5, rng=0).conf_set(alpha=0.1).loc["x"]
    >>> bool(lower < 0.33 < upper)
    True
    """

    _title: ClassVar[str] = "Quantile regression under arbitrary censoring"
    _default_kappa: ClassVar[float] = 1.5

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: PerRow = None,
        *,
        lower: PerRow = None,
        groups: PerRow = None,
        weights: PerRow = None,
        missing: str = "drop",
    ) -> None:
        super().__init__(endog, exog, missing, status=status, lower=lower, groups=groups, weights=weights)
        self.completed = self.rows.get("status", np.ones(self.nobs, dtype=bool))

    def fit(
        self,
        q: Any = 0.5,
        *,
        method: str = "exact",
        n_boot: int | None = None,
        kappa: float | None = None,
        normalize: bool | None = None,
        bins: Any = None,
        bin_value: str | None = None,
        effort: float = 1.0,
        search_rng: Rng = None,
        rng: Rng = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> BoundsResults:
        """Set up the test. Sets are computed when first asked for, and kept.

        Parameters
        ----------
        q : float or list of float
            The quantile. Several share their slopes and have an intercept each.
        method : {"exact", "profile"}
            "exact" keeps its level at every sample size. "profile" is the paper's bootstrap test.
        n_boot : int, optional
            Draws for the critical value: by default 4,999 for "exact" and 500 for "profile".
        kappa : float, optional
            Profile only: the bootstrap scales slack by n / (kappa log n) in place of n. The default is 1.5.
        normalize : bool, optional
            Profile only: subtract the unrestricted minimum, as the paper does and as is the default. This
            variant can under-cover, and warns; the other has little power.
        bins : int or dict, optional
            Profile only: groups for each continuous covariate, as in ``{"age": 4}``. See ``discretize``.
        bin_value : {"mean", "min", "max", "dummy"}, optional
            Profile only: what stands for a group. "dummy" applies to variables cut in two.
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
        profile_only = {"kappa": kappa, "normalize": normalize, "bins": bins, "bin_value": bin_value}
        settings = self._settings(method, profile_only, n_boot, effort, search_rng, rng, n_jobs, progress)
        settings["q"] = check_quantiles(q)
        return BoundsResults(self, settings, check=True)

    def _constant_column(self, settings: Settings) -> int | None:
        """The column that several quantiles each take an intercept for."""
        if len(settings["q"]) == 1:
            return None
        for column in np.flatnonzero(np.ptp(self.exog, axis=0) == 0):
            return int(column)
        raise ValueError(
            "Several quantiles need an intercept to differ in. Add one, or fit each quantile alone."
        )

    def _parameter_names(self, settings: Settings) -> list[str]:
        names, constant = list(self.exog_names), self._constant_column(settings)
        if constant is None:
            return names
        intercept = names.pop(constant)
        return names + [f"{intercept}[{q:.10g}]" for q in settings["q"]]

    def _problem(self, settings: Settings) -> QuantileProblem:
        low: Any = self.rows.get("lower", self.endog)
        high = np.where(self.completed, self.endog, np.inf)
        constant = self._constant_column(settings)
        return QuantileProblem(
            self._exog(settings), self.endog, low, high, settings["q"], constant, self._sampling()
        )

    def _scale(self) -> str:
        return f"Effect on the quantile of {self.endog_names}"

    def _model_facts(self, settings: Settings) -> list[tuple[str, str]]:
        facts = [("Quantile" + "s" * (len(settings["q"]) > 1), ", ".join(f"{q:g}" for q in settings["q"]))]
        return facts + [("Rounded outcome", "yes")] * ("lower" in self.rows)

    def _model_notes(self, settings: Settings) -> list[str]:
        count = len(np.unique(self.endog[self.completed]))
        if "lower" in self.rows or count > self.completed.sum() / 10:
            return []
        return [
            f"Completed spells take {count:,} values. The sets are for this recorded outcome, whose ties can "
            "put an end or the best fit exactly at 0; lower= gives sets for the unrounded one."
        ]

    def _independent_fit(self, settings: Settings) -> tuple[Floats, Floats]:
        exog = pd.DataFrame(self._exog(settings), columns=self.exog_names)
        model = CensoredQuantReg(self.endog, exog, status=self.completed, groups=self.rows.get("groups"))
        options = {"method": "hkp", "n_boot": 200, "rng": settings["seed"], "n_jobs": settings["n_jobs"]}
        fits = np.array([[fit.params, fit.bse] for fit in (model.fit(q=q, **options) for q in settings["q"])])
        constant = self._constant_column(settings)
        # The common slopes come from the lowest quantile, which censoring hides least.
        both = (
            fits[0]
            if constant is None
            else np.hstack([np.delete(fits[0], constant, axis=1), fits[:, :, constant].T])
        )
        return both[0], both[1]
