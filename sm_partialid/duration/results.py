"""Results of the maximum likelihood models."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults

from sm_partialid._data.options import check_names, check_probability
from sm_partialid._display.tables import Report, number
from sm_partialid._typing import Floats
from sm_partialid._wald import FEW_CLUSTERS, WaldResults
from sm_partialid.duration.parametric import ParametricModel
from sm_partialid.duration.summary import estimates_report
from sm_partialid.exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    CoverageWarning,
    IdentificationWarning,
)


class LikelihoodRatio(NamedTuple):
    """A likelihood-ratio test."""

    statistic: float
    pvalue: float


class LikelihoodResults(WaldResults):
    """Maximum likelihood estimates, with statsmodels' Wald inference.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Estimates and their inference. A parameter that cannot be negative has no test against 0.
    llf, aic, bic : float
        The log-likelihood, from the density of the duration, and the information criteria.
    llf_log_time : float
        The log-likelihood from the density of the log duration, which Stata prints.
    converged : bool
        Whether the search ended at a unique, finite maximum.
    cov_type : str
        "nonrobust", "robust" or "cluster".
    """

    censoring_assumption = "independent given covariates"
    method = "mle"
    _title: ClassVar[str]
    _scale_note: ClassVar[str]

    def __init__(
        self,
        model: ParametricModel,
        params: Floats,
        cov: Floats,
        cov_type: str,
        llf: float,
        nested_llf: dict[str, float],
        design_effect: float,
        settled: bool,
        iterations: int,
        loose: list[str],
    ) -> None:
        names = model.param_names
        labelled_cov = pd.DataFrame(cov, index=names, columns=names)
        LikelihoodModelResults.__init__(self, model, pd.Series(params, index=names), labelled_cov)
        self.cov_type, self._llf, self._nested_llf = cov_type, float(llf), nested_llf
        self._design_effect, self._settled, self._loose = float(design_effect), bool(settled), loose
        self.converged = self._settled and not loose
        self.mle_retvals = {"converged": self.converged, "iterations": iterations}
        self._weights = model.rows.get("weights", np.ones(model.nobs))
        self.nobs = model.nobs
        self.df_model = model.exog.shape[1] - (model.constant is not None)
        self.df_resid = model.nobs - len(names)
        self.use_t = cov_type == "cluster"
        if self.use_t:
            self.df_resid_inference = len(np.unique(model.rows["groups"][self._weights > 0])) - 1

    def _state(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "params": self.params.to_numpy(),
            "cov": self.normalized_cov_params.to_numpy(),
            "cov_type": self.cov_type,
            "llf": self._llf,
            "nested_llf": {name: float(value) for name, value in self._nested_llf.items()},
            "design_effect": self._design_effect,
            "settled": self._settled,
            "iterations": self.mle_retvals["iterations"],
            "loose": self._loose,
        }

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return self._llf

    @property
    def llf_log_time(self) -> float:
        """The log-likelihood of the log duration. It equals ``llf`` where durations are rounded."""
        start, end, weights = self.model.spells()
        return self.llf + float(weights[start == end] @ np.log(end[start == end]))

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * len(self.params) - 2 * self.llf

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        rows = self._weights.sum() if self.cov_type == "nonrobust" else self.nobs
        return float(np.log(rows) * len(self.params) - 2 * self.llf)

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        return pd.Series(np.sqrt(np.diag(self.normalized_cov_params)), index=self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return (self.params / self.bse).mask(self.model.is_positive() | self.model.is_variance())

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against 0."""
        return pd.Series(2 * self._reference().sf(self.tvalues.abs()), index=self.params.index)

    def _reference(self) -> Any:
        return stats.t(self.df_resid_inference) if self.use_t else stats.norm

    def conf_set(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """Wald intervals. Those of positive parameters are built on the log scale, and so stay positive.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        cols : str or list, optional
            The parameters wanted, by name or position.

        Returns
        -------
        DataFrame
            A row a parameter, with columns ``lower`` and ``upper``.
        """
        estimate = self.params.to_numpy()[:, None]
        reach = np.outer(self.bse, [-1, 1]) * self._reference().isf(check_probability(alpha) / 2)
        ends, positive, variance = estimate + reach, self.model.is_positive(), self.model.is_variance()
        with np.errstate(all="ignore"):
            ends[positive] = (estimate * np.exp(reach / estimate))[positive]
            ends[variance] = np.maximum((1 + estimate) * np.exp(reach / (1 + estimate)) - 1, 0.0)[variance]
        table = pd.DataFrame(ends, index=self.params.index, columns=["lower", "upper"])
        return table if cols is None else table.loc[check_names(cols, self.model.param_names)]

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """``conf_set`` with statsmodels' column labels, 0 and 1."""
        return self.conf_set(alpha, cols).set_axis([0, 1], axis=1)

    def predict(self, exog: Any = None, which: str | None = None, *, times: Any = None, q: Any = None) -> Any:
        """Predict quantiles of the duration, or a curve at given times, with any frailty averaged out.

        Parameters
        ----------
        exog : DataFrame, dict or array, optional
            New rows: raw columns for a formula model, else the design. The default is the sample.
        which : {"quantile", "survival", "hazard", "cumulative_hazard"}, optional
            The default is "survival" if ``times`` is given, else "quantile". Under the step baseline the
            hazard is the chance of ending at that break, having reached it.
        times : float or list
            The durations at which to evaluate a curve.
        q : float or list
            The quantiles; the default is the median. One that is never reached is ``inf``.

        Returns
        -------
        Series or DataFrame
            A value a row for one time or quantile, else a column for each.
        """
        return self.model.predict(self.params, exog, which, times=times, q=q)

    def remove_data(self) -> None:
        """Not supported: results read their model's data."""
        raise NotImplementedError("These results need their data. To share numbers alone, export summary().")

    def _likelihood_ratio(self, nested: str, on_edge: bool) -> LikelihoodRatio:
        """The test of a special case. The design effect rescales it for a robust or cluster covariance."""
        gain = self.llf - self._nested_llf[nested]
        if not self._settled or not gain > -1e-6 * self._weights.mean():
            return LikelihoodRatio(np.nan, np.nan)
        if on_edge and self.params.iloc[-1] == 0:
            return LikelihoodRatio(0.0, 1.0)
        statistic = 2 * max(gain, 0.0) / (1.0 if self.cov_type == "nonrobust" else self._design_effect)
        return LikelihoodRatio(statistic, float(self._reference().sf(np.sqrt(statistic))) * (2 - on_edge))

    def caveats(self) -> list[tuple[type[Warning], str]]:
        """What a reader must know before using these numbers."""
        problems: list[tuple[type[Warning], str]] = []
        loose = ", ".join(map(repr, self._loose))
        if not self._settled:
            text = (
                f"The fit did not converge in {self.mle_retvals['iterations']} iterations, so these are not "
                "maximum likelihood estimates. Raise maxiter, give start_params, or simplify the model."
            )
            problems.append((ConvergenceWarning, text))
        if loose:
            text = (
                f"The fit did not converge to a unique, finite value of {loose}: the likelihood is flat "
                "there, or rises without end, so no standard error is given. A group or piece may have no "
                "completed spell, or the data may not tell the frailty from the baseline. Simplify the model."
            )
            problems.append((IdentificationWarning, text))
        if (self.params[self.model.is_variance()] == 0).any():
            text = (
                "The frailty variance is on its boundary, 0, so the estimates are those without frailty. "
                "The standard errors still allow for a positive variance."
            )
            problems.append((BoundaryWarning, text))
        if self.use_t and self.df_resid_inference + 1 < FEW_CLUSTERS:
            text = f"With only {self.df_resid_inference + 1} clusters, the intervals may be too short."
            problems.append((CoverageWarning, text))
        return problems

    def _problems(self) -> list[tuple[type[Warning], str]]:
        return self.caveats()

    def specification(self) -> dict[str, str]:
        """Whatever could differ between this fit and another, as short texts by label."""
        return {**self.model.specification(), "Covariance": self.cov_type}

    def _nested_tests(self) -> dict[str, LikelihoodRatio]:
        """The tests that the summary prints, by their null hypothesis."""
        raise NotImplementedError

    def _notes(self) -> list[str]:
        notes = [
            f"Censoring is assumed independent of the duration, given the covariates. {self._scale_note}"
        ]
        if "weights" in self.model.rows:
            kind = "counts of identical rows" if self.cov_type == "nonrobust" else "sampling weights"
            notes.append(f"Weights are read as {kind}.")
        return notes

    def summary(self, alpha: float = 0.05) -> Report:
        """The fit as a table, for text, HTML or LaTeX.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        Summary
            The sample, the estimates, tests of the special cases, and a note on any fault of the fit.
        """
        facts = [
            *self.model.sample_facts(),
            *self.model.family_facts(),
            ("Log-Likelihood", number(self.llf, 3)),
            ("AIC", number(self.aic, 3)),
            ("Covariance", self.cov_type),
            ("Converged", "yes" if self.converged else "NO"),
        ]
        estimates = pd.DataFrame(
            {"coef": self.params, "std_err": self.bse, "statistic": self.tvalues, "pvalue": self.pvalues}
        ).join(self.conf_set(alpha))
        notes = [text for _, text in self.caveats()] + self._notes()
        tests, columns = self._nested_tests(), self.model.exog.shape[1]
        return estimates_report(self._title, facts, estimates, columns, alpha, self.use_t, tests, notes)
