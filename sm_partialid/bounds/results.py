"""The results of both set-identified models."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from sm_partialid._data.options import check_names, check_probability, check_times
from sm_partialid._display.tables import Report
from sm_partialid._results import BaseResults
from sm_partialid.bounds import independence
from sm_partialid.bounds.display import fit_plots, plots, report
from sm_partialid.bounds.problems.hazard import HazardProblem
from sm_partialid.bounds.problems.quantile import QuantileProblem
from sm_partialid.bounds.queries import End, Fixed, Inversion, Prediction, Query, Verdict
from sm_partialid.exceptions import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from sm_partialid.bounds.model import SetIdentifiedModel

BOUNDS_ALPHA = 0.5
MOST_PREDICTIONS = 2000


class SetTest(NamedTuple):
    """A test's statistic and p-value."""

    statistic: float
    pvalue: float


class BoundsResults(BaseResults):
    """Confidence sets from :class:`EndogCensoredMedian` or :class:`EndogCensoredMPH`.

    Each number is computed when first asked for, then kept, and saved with the results.

    Attributes
    ----------
    model : EndogCensoredMedian or EndogCensoredMPH
        The model that was fitted.
    method : {"exact", "profile"}
        The test that the sets invert.
    param_names : list of str
        The parameters.
    q : tuple of float or None
        The quantiles of a quantile model.

    Examples
    --------
    >>> from sm_partialid import EndogCensoredMedian, datasets
    >>> spells = datasets.median_design(2).sample(4000, rng=0)
    >>> res = EndogCensoredMedian.from_formula("np.log(spell) ~ 0 + x", spells, status="event").fit(rng=0)
    >>> list(res.conf_set().columns)
    ['lower', 'upper']
    >>> res.test_param("x", 1.0).pvalue < 0.05 < res.spec_test().pvalue
    True
    """

    censoring_assumption = "arbitrary"

    def __init__(self, model: "SetIdentifiedModel", settings: Mapping[str, Any]) -> None:
        self.model, self._settings = model, dict(settings)
        self.method: str = settings["method"]
        self.param_names = model._parameter_names(settings)
        self.q = tuple(settings["q"].tolist()) if "q" in settings else None
        self._ranges: dict[tuple[Query, float, bool], tuple[End, End]] = {}
        self._verdicts: dict[tuple[tuple[int, float], ...], Verdict] = {}

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self.model.nobs

    @cached_property
    def _problem(self) -> QuantileProblem | HazardProblem:
        return self.model._problem(self._settings)

    @cached_property
    def _inversion(self) -> Inversion:
        return self.model._inversion(self._problem, self._settings)

    def _positions(self, cols: Any) -> list[int]:
        names = self.param_names if cols is None else check_names(cols, self.param_names)
        return [self.param_names.index(name) for name in names]

    def _ends(self, queries: Sequence[Query], alpha: float, relax: bool = False) -> list[tuple[End, End]]:
        alpha, draws = check_probability(alpha), self._settings["n_boot"]
        if alpha * (draws + 1) < 1 - 1e-9:
            raise ValueError(
                f"alpha={alpha:g} is finer than {draws:,} draws resolve. Fit with n_boot={round(10 / alpha)}."
            )
        if missing := [
            query for query in dict.fromkeys(queries) if (query, alpha, relax) not in self._ranges
        ]:
            for query, ends in zip(missing, self._inversion.ranges(missing, alpha, relax), strict=True):
                self._ranges[query, alpha, relax] = self._widened(query, alpha, relax, ends)
        return [self._ranges[query, alpha, relax] for query in queries]

    def _widened(self, query: Query, alpha: float, relax: bool, ends: tuple[End, End]) -> tuple[End, End]:
        """A value accepted at a lower level belongs to this set too, even if this search missed it."""
        low, high = ends
        for (other, other_alpha, other_relax), (inner_low, inner_high) in self._ranges.items():
            if (
                other == query
                and other_alpha >= alpha
                and other_relax <= relax
                and not np.isnan(inner_low.value)
            ):
                low = low if low.value <= inner_low.value else inner_low
                high = high if high.value >= inner_high.value else inner_high
        return low, high

    def _tests(self, hypotheses: Sequence[Fixed]) -> list[Verdict]:
        keys = [tuple(sorted(hypothesis.items())) for hypothesis in hypotheses]
        if missing := [key for key in dict.fromkeys(keys) if key not in self._verdicts]:
            known: dict[int, list[End]] = {}
            for (position, _, _), ends in self._parameter_ranges().items():
                known.setdefault(position, []).extend(ends)
            self._verdicts.update(
                zip(missing, self._inversion.tests([dict(key) for key in missing], known), strict=True)
            )
        return [self._verdicts[key] for key in keys]

    def _parameter_ranges(self) -> dict[tuple[int, float, bool], tuple[End, End]]:
        return {
            (query.target, alpha, relax): ends
            for (query, alpha, relax), ends in self._ranges.items()
            if isinstance(query.target, int) and query == Query(query.target)
        }

    def _named_ends(self, cols: Any, alpha: float, relax: bool) -> dict[str, tuple[End, End]]:
        positions = self._positions(cols)
        ends = self._ends([Query(position) for position in positions], alpha, bool(relax))
        return {self.param_names[position]: pair for position, pair in zip(positions, ends, strict=True)}

    def _table_of(self, ends: Mapping[Any, tuple[End, End]], alpha: float) -> pd.DataFrame:
        for category, text in report.problems(self, ends, alpha):
            warn(text, category)
        values = [[low.value, high.value] for low, high in ends.values()]
        return pd.DataFrame(values, index=list(ends), columns=["lower", "upper"], dtype=float)

    def conf_set(self, alpha: float = 0.05, cols: Any = None, relax: bool = False) -> pd.DataFrame:
        """Each parameter's confidence set, as its least and its greatest accepted value.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% sets. Each holds its own parameter at that level; they are not simultaneous.
        cols : str, int or list, optional
            The parameters wanted. Asking for one is quicker than asking for all.
        relax : bool
            Raise the critical value by the least statistic that any parameter value attains. The set then
            holds the ordinary one and is never empty, even if the model is wrong.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``: infinite where the data give no bound, and NaN, with a warning,
            where the set is empty.
        """
        return self._table_of(self._named_ends(cols, alpha, relax), alpha)

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """``conf_set`` in statsmodels' shape, with columns 0 and 1."""
        return self.conf_set(alpha, cols).set_axis([0, 1], axis=1)

    def identified_set(self, cols: Any = None, relax: bool = False) -> pd.DataFrame:
        """An estimate of the bounds: the 50% set, each of whose ends errs outward at least half of the time.

        It can be empty by chance where the bounds are tight. The arguments are those of ``conf_set``.
        """
        return self.conf_set(BOUNDS_ALPHA, cols, relax)

    @property
    def params(self) -> pd.Series:
        """The best-fitting point. Many others may fit as well: it is no estimate, and has no errors."""
        return pd.Series(self._tests([{}])[0].params, index=self.param_names, name="best fit", copy=True)

    def spec_test(self) -> SetTest:
        """Test whether any parameter value fits. A small p-value rejects the model under any censoring."""
        return SetTest(*self._tests([{}])[0][:2])

    def test_param(self, name: Any, value: float | None = None) -> SetTest:
        """Test that a parameter has a value, or that several do.

        Parameters
        ----------
        name : str or dict
            A parameter, or a dict of parameters and values for a joint test.
        value : float
            The value, if ``name`` is one parameter.

        Returns
        -------
        SetTest
            With ``statistic`` and ``pvalue``. For one parameter, it exceeds alpha inside ``conf_set``.
        """
        is_joint = hasattr(name, "items")
        if is_joint != (value is None) or (is_joint and not len(name)):
            raise ValueError(
                'Write test_param("x", 0.5), or test_param({"x": 0.5, "z": 0}) for a joint test.'
            )
        pairs = name.items() if is_joint else [(name, value)]
        return SetTest(*self._tests([dict(self._checked_value(*pair) for pair in pairs)])[0][:2])

    def _checked_value(self, name: Any, value: Any) -> tuple[int, float]:
        (position,) = self._positions([name])
        low, high = self._problem.limits[:, position]
        is_number = isinstance(value, Real) and low <= float(value) <= high
        if not is_number or not np.isfinite(self._problem.to_raw(position, float(value))):
            raise ValueError(
                f"{name!r} must be tested at a finite value in its range, {low:g} to {high:g}; got {value!r}."
            )
        return position, float(value)

    def test_independent_censoring(self, name: Any = None) -> independence.IndependenceTest:
        """Test whether an estimate that assumes independent censoring agrees with these sets.

        The comparison model is ``MixedPropHazard``, or ``CensoredQuantReg`` with ``method="hkp"``. The test
        rejects at level alpha if its interval and the set, each at alpha / 2, do not meet. A rejection may
        also mean that the duration model is wrong, and no rejection does not show independence.

        Parameters
        ----------
        name : str or list, optional
            The parameters to compare; by default all. Several share the level equally.

        Returns
        -------
        IndependenceTest
            With ``statistic``, ``pvalue``, and the ``parameter`` that disagrees most.
        """
        return independence.test(self, self._positions(name))

    def _predictions(self, exog: Any, times: Any) -> tuple[list[Prediction], pd.Index]:
        rows, labels = self.model.new_exog(exog)
        if (times is None) != (self.q is not None):
            need = (
                "The quantile model takes no times=."
                if self.q
                else "Give times=, at which survival is wanted."
            )
            raise ValueError(need)
        levels = self.q or tuple(check_times(times).tolist())
        places = range(len(levels)) if self.q else levels
        predictions = [Prediction(tuple(row), at) for row in rows.tolist() for at in places]
        if self.q is not None and len(levels) == 1:
            return predictions, labels
        flat = labels.to_flat_index()
        return predictions, pd.MultiIndex.from_product(
            [flat, levels], names=[labels.name, "q" if self.q else "time"]
        )

    def predict(self, exog: Any = None, times: Any = None) -> pd.Series:
        """The quantile, or survival at ``times``, under the best-fitting point. See ``predict_bounds``."""
        predictions, index = self._predictions(exog, times)
        theta = np.array([self._problem.to_raw(*item) for item in enumerate(self.params)])
        rows, places = (np.array(part) for part in zip(*predictions, strict=True))
        return pd.Series(self._problem.fitted(theta, rows, places), index=index, name="best fit")

    def predict_bounds(
        self, exog: Any, times: Any = None, alpha: float = 0.05, relax: bool = False
    ) -> pd.DataFrame:
        """Bounds on the conditional quantile, or on the probability of lasting beyond each time.

        With the exact method they hold for all rows and times at once. With the profile method, one by one.

        Parameters
        ----------
        exog : DataFrame, dict or array_like
            The covariates, as raw columns or as rows of the design. Each row takes a search of its own.
        times : array_like
            For the hazard model.
        alpha, relax
            As in ``conf_set``.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``, with a row for each row of ``exog`` and each time or quantile.
        """
        predictions, index = self._predictions(exog, times)
        if (count := len(set(predictions))) > MOST_PREDICTIONS:
            raise ValueError(
                f"{count:,} predictions would each need a search; ask for {MOST_PREDICTIONS:,} at most."
            )
        ends = self._ends([Query(prediction) for prediction in predictions], alpha, bool(relax))
        return self._table_of({f"prediction {k}": pair for k, pair in enumerate(ends)}, alpha).set_axis(index)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each endpoint so far (the 95% sets' if none): whether its search settled, whether the
        accepted values have gaps, and the parameters that attain it or head toward an infinite one."""
        if not self._parameter_ranges():
            self._named_ends(None, 0.05, False)
        rows = [
            [self.param_names[position], alpha, side, end.value, relax, end.settled, end.gaps, *end.params]
            for (position, alpha, relax), ends in sorted(
                self._parameter_ranges().items(), key=lambda item: item[0]
            )
            for side, end in zip(("lower", "upper"), ends, strict=True)
        ]
        index = pd.MultiIndex.from_tuples(
            [tuple(row[:3]) for row in rows], names=["parameter", "alpha", "side"]
        )
        columns = ["endpoint", "relaxed", "settled", "gaps", *self.param_names]
        return pd.DataFrame([row[3:] for row in rows], index, columns)

    def summary(self, alpha: float = 0.05, cols: Any = None, relax: bool = False) -> Report:
        """The sample, the bounds, the sets and the specification test. Arguments as in ``conf_set``."""
        check_probability(alpha)
        bounds = self._named_ends(cols, BOUNDS_ALPHA, relax)
        return report.summary(self, bounds, self._named_ends(cols, alpha, relax), alpha, relax)

    def plot_conf_set(
        self, alpha: float = 0.05, cols: Any = None, relax: bool = False, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw each set around its estimated bounds: in a panel each, or on the one scale of ``ax``."""
        bounds = self._named_ends(cols, BOUNDS_ALPHA, relax)
        return plots.sets(self, bounds, self._named_ends(cols, alpha, relax), alpha, ax)

    def plot_pvalues(
        self, name: Any, values: Any = None, alpha: float = 0.05, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the p-value of ``test_param`` over ``values``, by default a range around the set."""
        (position,) = self._positions([name])
        return plots.pvalues(self, position, values, alpha, ax)

    def plot_region(
        self, a: Any, b: Any, alpha: float = 0.05, n_slices: int = 11, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw two parameters' joint region, from the range of ``b`` at ``n_slices`` values of ``a``."""
        first, second = self._positions([a, b])
        return plots.region(self, first, second, alpha, n_slices, ax)

    def plot_bounds(
        self, by: str | None = None, n_groups: int | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the data's bounds against the best fit: on quantiles, or Peterson's bounds on survival.

        Rows are cut into ``n_groups`` groups of the design column ``by``, or of the fitted index.
        """
        return fit_plots.bounds(self, by, n_groups, ax)

    def _state(self) -> dict[str, Any]:
        ranges = [
            (
                query.target if isinstance(query.target, int) else tuple(query.target),
                *query[1:],
                alpha,
                relax,
                *map(tuple, ends),
            )
            for (query, alpha, relax), ends in self._ranges.items()
        ]
        verdicts = [(key, *verdict) for key, verdict in self._verdicts.items()]
        return {"model": self.model, "settings": self._settings, "ranges": ranges, "verdicts": verdicts}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> "BoundsResults":
        results = cls(state["model"], state["settings"])
        for target, fixed, joint, alpha, relax, low, high in state["ranges"]:
            query = Query(target if isinstance(target, int) else Prediction(*target), fixed, joint)
            results._ranges[query, alpha, relax] = End(*low), End(*high)
        results._verdicts = {key: Verdict(*verdict) for key, *verdict in state["verdicts"]}
        return results
