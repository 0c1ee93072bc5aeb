"""The results at several quantiles."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_partialid._data.options import check_names
from sm_partialid._display.tables import Report, Table, number
from sm_partialid._results import BaseResults
from sm_partialid._typing import Floats, PerRow
from sm_partialid.quantile import bands
from sm_partialid.quantile.display import plots
from sm_partialid.quantile.distributions.fitted import FittedDistribution, population
from sm_partialid.quantile.distributions.grid import LEAST_GRID, cell_edges, positions_in, spread_over
from sm_partialid.quantile.distributions.mixture import Mixture, Transform
from sm_partialid.quantile.estimates import QuantileEstimates
from sm_partialid.quantile.estimators.identification import longest_run
from sm_partialid.quantile.results import TITLE, CensoredQuantRegResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 9


class QuantileProcessResults(BaseResults):
    """Estimates over a grid of quantiles. ``process[0.5]`` is the result at one of them.

    Every quantile uses the same bootstrap samples, so bands and tests allow for their dependence.

    Attributes
    ----------
    params : DataFrame
        Parameters by quantiles, NaN at a quantile that the data do not identify.
    q : ndarray
        The quantiles, in increasing order.
    identified : Series
        Whether the data identify each quantile.
    method, censoring_assumption, n_boot
        As for one quantile.

    Examples
    --------
    >>> from sm_partialid import CensoredQuantReg, datasets
    >>> data = datasets.screening_surveys(rng=0)
    >>> model = CensoredQuantReg.from_formula("weeks ~ age + notice", data, right="limit")
    >>> process = model.fit(q=[0.25, 0.5, 0.75], n_boot=200, rng=0)
    >>> process.params.shape
    (3, 3)
    >>> bool(process.test_equal_slopes().loc["age", "pvalue"] < 0.05)
    True
    """

    def __init__(self, estimates: QuantileEstimates) -> None:
        self._estimates = estimates
        self.model, self.q, self.n_boot = estimates.model, estimates.quantiles.copy(), estimates.n_boot
        self.method, self.censoring_assumption = estimates.method, estimates.kind.assumption
        self.nobs = self.model.nobs
        self._index = pd.Index(estimates.quantiles, name="q")
        self.params = pd.DataFrame(estimates.params.T, self.model.exog_names, self._index, copy=True)
        self.identified = pd.Series(estimates.identified, self._index, copy=True)

    def _state(self) -> dict[str, Any]:
        return {"estimates": self._estimates}

    def __getitem__(self, q: float) -> CensoredQuantRegResults:
        try:
            (position,) = positions_in(self._estimates.quantiles, float(q))
        except ValueError as error:
            raise KeyError(str(error)) from None
        return CensoredQuantRegResults(self._estimates, position)

    def __iter__(self) -> Iterator[CensoredQuantRegResults]:
        return (CensoredQuantRegResults(self._estimates, j) for j in range(len(self)))

    def __len__(self) -> int:
        return len(self._index)

    @cached_property
    def objective(self) -> pd.Series:
        """The weighted sum of check losses at each quantile."""
        return pd.Series([self._estimates.objective(j) for j in range(len(self))], self._index)

    @property
    def identified_range(self) -> tuple[float, float]:
        """The lowest and highest percentile that the data identify; NaN if they identify none."""
        return self._estimates.identified_range

    @property
    def bse(self) -> pd.DataFrame:
        """Bootstrap standard errors, shaped like ``params``."""
        _, _, draws = self._curves(None)
        return pd.DataFrame(bands.standard_errors(draws), self.params.index, self._index)

    @property
    def n_failed(self) -> pd.Series:
        """The draws that did not identify each quantile. Inference leaves them out."""
        return pd.Series(self._estimates.failures(), self._index)

    def caveats(self) -> list[tuple[type[Warning], str]]:
        """The reasons to distrust these estimates: a warning's class and its text for each."""
        return self._estimates.problems(range(len(self)))

    def specification(self) -> dict[str, str]:
        """What could differ between two processes, by label."""
        return self._estimates.specification()

    def _curves(self, cols: Any) -> tuple[list[str], Floats, Floats]:
        """Some parameters' names, paths and draws."""
        every = self.model.exog_names
        names = list(every) if cols is None else check_names(cols, every)
        chosen = [every.index(name) for name in names]
        draws = bands.require_draws(self._estimates.draws)
        return names, self._estimates.params.T[chosen], draws.transpose(0, 2, 1)[:, chosen]

    def conf_set(
        self, alpha: float = 0.05, cols: Any = None, kind: str = "percentile", uniform: bool = False
    ) -> pd.DataFrame:
        """Pointwise intervals or uniform bands.

        Parameters
        ----------
        alpha : float
            0.05 gives a 95% level.
        cols : str or list, optional
            The parameters wanted, by name or position.
        kind : {"percentile", "normal"}
            The kind of pointwise interval.
        uniform : bool
            If True, each parameter's band holds its whole path at once.

        Returns
        -------
        DataFrame
            A row for each parameter and quantile, with columns ``lower`` and ``upper``.
        """
        names, paths, draws = self._curves(cols)
        lower, upper = bands.limits(paths, draws, alpha, kind, uniform)
        return bands.long_frame(pd.Index(names, name="parameter"), self._index, lower=lower, upper=upper)

    def conf_int(
        self, alpha: float = 0.05, cols: Any = None, kind: str = "percentile", uniform: bool = False
    ) -> pd.DataFrame:
        """``conf_set`` with statsmodels' column labels, 0 and 1."""
        return self.conf_set(alpha, cols, kind, uniform).set_axis([0, 1], axis=1)

    def test_equal_slopes(self, cols: Any = None, q: Any = None) -> pd.DataFrame:
        """Test that a slope is the same at every quantile.

        The statistic is the path's largest standardised distance from its mean, and the bootstrap gives
        its p-value.

        Parameters
        ----------
        cols : str or list, optional
            The parameters to test. The default is all but the intercept.
        q : list of float, optional
            The fitted quantiles to compare. The default is all that are identified.

        Returns
        -------
        DataFrame
            ``statistic`` and ``pvalue`` for each slope, and in the row ``"(all)"`` for all of them at once.
        """
        if cols is None:
            cols = np.flatnonzero(np.ptp(self.model.exog, axis=0) > 0).tolist()
        at = list(range(len(self))) if q is None else positions_in(self._estimates.quantiles, q)
        if self._estimates.identified[at].sum() < 2 or cols == []:
            raise ValueError(
                "The test needs a slope, and at least two identified quantiles to compare it at."
            )
        names, paths, draws = self._curves(cols)
        statistic, pvalue = bands.constancy_test(paths[:, at], draws[:, :, at], joint=True)
        return pd.DataFrame({"statistic": statistic, "pvalue": pvalue}, index=[*names, "(all)"])

    def predict(
        self, exog: Any = None, *, censored: bool = False, left: PerRow = None, right: PerRow = None
    ) -> pd.DataFrame:
        """The conditional quantiles, on the outcome's scale. Fitted quantiles can cross.

        Parameters
        ----------
        exog : DataFrame, dict or array, optional
            New rows, with the formula's raw columns. The default is the sample.
        censored : bool
            False gives quantiles of the latent outcome, and True those of the outcome cut at its limits.
        left, right : str, array or scalar, optional
            The limits for ``censored=True``. New rows need them where the model's limits differ by row.

        Returns
        -------
        DataFrame
            Rows by quantiles.
        """
        values, labels = self.model.predictions(self._estimates.params, exog, censored, left, right)
        return pd.DataFrame(values, labels, self._index)

    def distribution(
        self, exog: Any = None, weights: Any = None, transform: Transform | None = None
    ) -> FittedDistribution:
        """The latent outcome's distribution in a population. It needs a fine grid of quantiles.

        Parameters
        ----------
        exog : DataFrame, dict or array, optional
            The population's rows; one row gives a conditional distribution. The default is the sample.
        weights : str or array, optional
            Weights for the rows of ``exog``.
        transform : callable, optional
            An increasing function of the outcome, such as ``np.exp`` for a log duration.

        Returns
        -------
        FittedDistribution
            It gives quantiles, survival, density and hazard.
        """
        estimates = self._estimates
        run = longest_run(estimates.identified)
        if run.stop - run.start < LEAST_GRID:
            raise ValueError(
                f"A distribution needs {LEAST_GRID} or more identified quantiles in a row, and is better "
                "with 100: fit q=np.arange(0.005, 1, 0.01)."
            )
        if exog is None and weights is None:
            weights = self.model.rows.get("weights")
        x, weights = population(self.model, exog, weights)
        edges = cell_edges(estimates.quantiles)[run.start : run.stop + 1]
        return FittedDistribution(Mixture.of(x, weights, estimates.params[run], edges), transform, self.nobs)

    def summary(self, q: Any = None) -> Report:
        """Quantiles side by side, each coefficient over its standard error.

        Parameters
        ----------
        q : list of float, optional
            The fitted quantiles to show. The default is all of a short grid, and five of a long one.

        Returns
        -------
        Summary
            A statsmodels summary, with ``as_text``, ``as_html`` and ``as_latex``.
        """
        estimates = self._estimates
        shown = (
            spread_over(estimates.quantiles, _MOST_SHOWN)
            if q is None
            else positions_in(estimates.quantiles, q)
        )
        errors = bands.standard_errors(estimates.draws[:, shown])
        rows = []
        for k, name in enumerate(self.model.exog_names):
            rows.append([name, *(number(b) or "n/a" for b in estimates.params[shown, k])])
            if self.n_boot:
                rows.append(["", *("" if np.isnan(e) else f"({number(e)})" for e in errors[:, k])])
        rules = []
        if self.method != "peng-huang":
            rules = [len(rows)]
            rows.append(["Objective", *(number(estimates.objective(j), 2) for j in shown)])
        table = Table(rows, [["Quantile", *(f"{self.q[j]:g}" for j in shown)]], rules=rules)
        notes = estimates.notes(shown)
        if self.n_boot:
            notes.append("Standard errors are in parentheses.")
        if len(shown) < len(self):
            notes.append(f"{len(shown)} of {len(self)} quantiles are shown; choose others with q=.")
        return Report(TITLE, [Table.of_facts(estimates.facts(shown)), table], notes)

    def plot(self, cols: Any = None, alpha: float = 0.05, fig: "Figure | None" = None) -> "Figure":
        """Each coefficient's path, with its pointwise and uniform bands.

        Parameters
        ----------
        cols : str or list, optional
            The parameters to draw. The default is all.
        alpha : float
            0.05 gives 95% bands.
        fig : Figure, optional
            The figure to draw the panels in.

        Returns
        -------
        Figure
            One panel for each parameter.
        """
        names = list(self.params.index) if cols is None else check_names(cols, list(self.params.index))
        draws = self._curves(names)[2] if self.n_boot else None
        return plots.curves(self.params.loc[names].T, draws, alpha, "Quantile", "Coefficient", fig)
