"""The results of a Machado-Mata decomposition."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_partialid._data.options import check_choice, check_probability
from sm_partialid._display.tables import Report
from sm_partialid._typing import Floats
from sm_partialid._wald import SeveralEstimates
from sm_partialid.exceptions import warn
from sm_partialid.quantile.bands import Curves, long_frame
from sm_partialid.quantile.decomposition import description
from sm_partialid.quantile.decomposition.effects import EFFECTS, Effects, Record
from sm_partialid.quantile.decomposition.fit_check import survival_curves
from sm_partialid.quantile.decomposition.groups import check_reference
from sm_partialid.quantile.decomposition.hazards import Hazards
from sm_partialid.quantile.decomposition.parts import Parts
from sm_partialid.quantile.display import decomposition_summary, plots
from sm_partialid.quantile.distributions.fitted import FittedDistribution, check_points, population
from sm_partialid.quantile.distributions.grid import positions_in, spread_over
from sm_partialid.quantile.distributions.mixture import Mixture
from sm_partialid.quantile.estimators.methods import ESTIMATORS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SHOWN = 5


class DecompositionResults(SeveralEstimates):
    """How two groups' quantiles differ, split into what their covariates and their coefficients do.

    Every effect is the second group less the first.

    Attributes
    ----------
    effects : DataFrame
        ``total``, ``composition`` and ``structure``, by quantile.
    quantiles : DataFrame
        The two groups' fitted quantiles and the counterfactual's.
    depends_on_tails : Series
        True where conditional quantiles outside the grid could move the effects. See ``effect_bounds``.
    scale : str
        What the effects are measured in, such as "weeks" or "log weeks".
    groups : tuple
        The labels of the first and the second group.
    reference : label
        The group whose covariates the counterfactual has. It has the other group's coefficients.
    grid : ndarray
        The conditional quantiles that were used.
    params : DataFrame
        The coefficients: a row for each group and parameter, and a column for each of ``grid``.
        One that censoring leaves unidentified is NaN.
    n_failed : Series
        The bootstrap draws that only bound an effect, by quantile. They widen its interval.

    Examples
    --------
    >>> import numpy as np
    >>> from sm_partialid import CensoredQuantReg, datasets
    >>> data = datasets.screening_surveys(rng=0)
    >>> limits = {"left": np.log(0.25), "right": np.log(99)}
    >>> model = CensoredQuantReg.from_formula("np.log(weeks) ~ age", data, **limits)
    >>> result = model.machado_mata("year", q=[0.3, 0.85], transform=np.exp, n_boot=0)
    >>> np.sign(result.effects["structure"]).tolist()
    [-1.0, 1.0]
    """

    _instead_of_wald = "Use test_effects() or conf_set()."

    def __init__(self, effects: Effects) -> None:
        record = self._record = effects.record
        self._effects, self._groups, self._index = effects, effects.groups, effects.index
        self.model, self.method, self.grid = record.model, record.method, record.grid.copy()
        self.censoring_assumption, self.n_boot = ESTIMATORS[record.method].assumption, effects.n_boot
        self.groups = tuple(effects.groups.labels)
        self.reference = self.groups[record.reference]
        self._parts = Parts(effects)

    def _state(self) -> dict[str, Any]:
        return {"arguments": self._record._asdict(), "computed": self._effects.computed()}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> "DecompositionResults":
        return cls(Effects.restored(Record(**state["arguments"]), state["computed"]))

    @cached_property
    def _hazards(self) -> Hazards:
        return Hazards(self._effects)

    def _by_distribution(self, levels: Floats, index: pd.Index) -> pd.DataFrame:
        first, second = self._groups.titles
        return pd.DataFrame(levels.T, index, [first, "counterfactual", second], copy=True)

    @property
    def scale(self) -> str:
        return self._effects.scale

    @property
    def effects(self) -> pd.DataFrame:
        values = self._effects.split(self._effects.ranges).value
        return pd.DataFrame(values.T, self._index, list(EFFECTS))

    @property
    def quantiles(self) -> pd.DataFrame:
        return self._by_distribution(self._effects.ranges[0], self._index)

    @property
    def depends_on_tails(self) -> pd.Series:
        return pd.Series(self._effects.doubtful, self._index, copy=True)

    @property
    def params(self) -> pd.DataFrame:
        rows = pd.MultiIndex.from_product(
            [self.groups, self.model.exog_names], names=[self._groups.name, "parameter"]
        )
        sample = self._effects.sample
        coefs = np.where(sample.flats == 0, sample.coefs, np.nan)
        return pd.DataFrame(np.hstack(list(coefs)).T, rows, pd.Index(self.grid, name="q"))

    @property
    def bse(self) -> pd.DataFrame:
        """Bootstrap standard errors, shaped like ``effects``."""
        return pd.DataFrame(self._effects.main.errors().T, self._index, list(EFFECTS))

    @property
    def n_failed(self) -> pd.Series:
        return pd.Series(description.failures(self._effects.main), self._index)

    def caveats(self) -> list[tuple[type[Warning], str]]:
        """The reasons to distrust the effects: a warning's class and its text for each."""
        return description.fit_caveats(self._effects) + description.caveats(self._effects, self._effects.main)

    def specification(self) -> dict[str, str]:
        """What could differ between two decompositions, by label."""
        return description.specification(self._effects)

    def conf_set(self, alpha: float = 0.05, uniform: bool = False, kind: str | None = None) -> pd.DataFrame:
        """Pointwise intervals or uniform bands for the effects.

        Parameters
        ----------
        alpha : float
            0.05 gives a 95% level.
        uniform : bool
            If True, each effect's band holds it at all the quantiles at once, and holds the pointwise
            intervals. It is unbounded at the quantiles that ``test_effects`` leaves out.
        kind : str, optional
            The kind of pointwise interval, as for one quantile.

        Returns
        -------
        DataFrame
            A row for each effect and quantile, with columns ``lower`` and ``upper``.
        """
        lower, upper = self._effects.main.limits(alpha, uniform, kind)
        return self._effects.main.frame(lower=lower, upper=upper)

    def conf_int(self, alpha: float = 0.05, uniform: bool = False, kind: str | None = None) -> pd.DataFrame:
        """``conf_set`` with statsmodels' column labels, 0 and 1."""
        return self.conf_set(alpha, uniform, kind).set_axis([0, 1], axis=1)

    def effect_bounds(self) -> pd.DataFrame:
        """How far conditional quantiles outside the grid could move each effect, without sampling error.

        Returns
        -------
        DataFrame
            A row for each effect and quantile, with columns ``lower`` and ``upper``.
        """
        _, lower, upper = self._effects.bounds()
        return long_frame(EFFECTS, self._index, lower=lower, upper=upper)

    def test_effects(self) -> pd.DataFrame:
        """Kolmogorov-Smirnov tests of each effect over all the quantiles, with bootstrap p-values.

        Where ``depends_on_tails`` is true they use the effect's bounds. They leave out a quantile whose
        bounds lie over a standard error apart, unless all do.

        Returns
        -------
        DataFrame
            ``statistic`` and ``pvalue`` for each effect and null hypothesis: that it is ``"zero"``,
            ``"constant"``, ``"never negative"`` or ``"never positive"``. The last two are dominance.
        """
        curves = self._effects.main
        tests = {
            "zero": curves.sup_test(),
            "constant": curves.constancy_test(),
            "never negative": curves.sup_test(signs=[-1]),
            "never positive": curves.sup_test(signs=[1]),
        }
        statistic, pvalue = np.array(list(tests.values())).transpose(1, 2, 0)
        return long_frame(EFFECTS, pd.Index(tests, name="null"), statistic=statistic, pvalue=pvalue)

    def _warned(self, curves: Curves, notes: list[str]) -> Curves:
        for category, note in description.caveats(self._effects, curves, notes):
            warn(note, category)
        return curves

    def by_covariate(
        self, variables: Any = None, alpha: float | None = None, uniform: bool = False
    ) -> pd.DataFrame:
        """The part of the composition effect that each covariate's distribution makes alone.

        The group that gives the counterfactual its coefficients is reweighted, so that the covariate follows
        the reference group's distribution and the other covariates keep their means. All terms built on a
        variable move with it. The parts need not add up to the composition effect.

        Parameters
        ----------
        variables : str, list or dict, optional
            Raw columns of the formula. A dict such as ``{"experience": ["exper", "expersq"]}`` moves
            several together. The default is each one alone.
        alpha : float, optional
            If given, bootstrap intervals at that level are added.
        uniform : bool
            If True, they are uniform over the quantiles.

        Returns
        -------
        DataFrame
            Quantiles by covariates or, with ``alpha``, a row for each covariate and quantile, with columns
            ``estimate``, ``lower`` and ``upper``.
        """
        curves = self._warned(*self._parts.by_covariate(variables, _needs_draws(alpha, uniform)))
        return _tabulate(curves, alpha, uniform)

    def by_coefficient(
        self, terms: Any = None, alpha: float | None = None, uniform: bool = False
    ) -> pd.DataFrame:
        """The part of the structure effect that each coefficient makes alone.

        The reference group keeps its covariates and coefficients, but for one path taken from the other
        group. The parts need not add up, and a slope's part depends on where its covariate's zero is:
        centre the covariates first.

        Parameters
        ----------
        terms : str, list or dict, optional
            Terms of the formula, or parameters. A dict such as ``{"both": ["Intercept", "rate"]}`` swaps
            several together. The default is each term alone.
        alpha : float, optional
            If given, bootstrap intervals at that level are added.
        uniform : bool
            If True, they are uniform over the quantiles.

        Returns
        -------
        DataFrame
            Quantiles by terms or, with ``alpha``, a row for each term and quantile, with columns
            ``estimate``, ``lower`` and ``upper``.
        """
        curves = self._warned(*self._parts.by_coefficient(terms, _needs_draws(alpha, uniform)))
        return _tabulate(curves, alpha, uniform)

    def distribution(
        self, coefficients: Any, covariates: Any = None, weights: Any = None
    ) -> FittedDistribution:
        """A marginal, counterfactual or conditional distribution, on the scale of the effects.

        Parameters
        ----------
        coefficients : label
            The group whose quantile process to use.
        covariates : label, DataFrame, dict or array, optional
            The group whose rows to use, or rows of your own; one row gives a conditional distribution.
            The default is the same group.
        weights : str or array, optional
            Weights for rows of your own.

        Returns
        -------
        FittedDistribution
            It gives quantiles, survival, density and hazard.
        """
        fitted = check_reference(coefficients, list(self.groups), "coefficients")
        if isinstance(covariates, Mapping) or np.ndim(covariates) > 0:
            x, row_weights = population(self.model, covariates, weights)
        elif weights is not None:
            raise ValueError("weights= is for rows of your own; a group keeps the model's weights.")
        else:
            group = (
                fitted if covariates is None else check_reference(covariates, list(self.groups), "covariates")
            )
            x, row_weights = self._effects.cases.x[group], self._groups.row_weights[group]
        sample = self._effects.sample
        mixture = Mixture.of(x, row_weights, sample.coefs[fitted], self._record.edges, sample.flats[fitted])
        return FittedDistribution(mixture, self._effects.user_transform, len(self._groups.rows[fitted]))

    def hazard(
        self, times: Any, alpha: float | None = None, uniform: bool = False, bandwidth: float | None = None
    ) -> pd.DataFrame:
        """The difference between the groups' hazards, split in the same way.

        Parameters
        ----------
        times : list of float
            Durations, on the scale that ``transform`` gives.
        alpha : float, optional
            If given, bootstrap intervals at that level are added. They leave out the smoothing bias.
        uniform : bool
            If True, they are uniform over the times.
        bandwidth : float, optional
            The kernel's half-width, in units of time. The default widens as fewer spells remain.

        Returns
        -------
        DataFrame
            The three effects by time or, with ``alpha``, a row for each effect and time, with columns
            ``estimate``, ``lower`` and ``upper``. ``distribution`` gives the hazards themselves.
        """
        _, curves = self._hazards.at(check_points(times), bandwidth, _needs_draws(alpha, uniform))
        return _tabulate(self._warned(curves, []), alpha, uniform)

    def summary(
        self, alpha: float = 0.05, q: Any = None, *, by: str | None = None, cols: Any = None, **options: Any
    ) -> Report:
        """The effects with their intervals, a column for each quantile, and the tests.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        q : list of float, optional
            Which of the decomposition's quantiles to show. The default is up to five of them.
        by : {"covariate", "coefficient"}, optional
            Show the parts of ``by_covariate`` or ``by_coefficient`` instead.
        cols : str, list or dict, optional
            The parts to show, as those methods take them.
        **options
            caption, label, labels, stars, exp, digits, notes; see :doc:`/tables`.

        Returns
        -------
        Summary
            A statsmodels summary, with ``as_text``, ``as_html`` and ``as_latex``.
        """
        effects, record, alpha = self._effects, self._record, check_probability(alpha)
        shown = spread_over(record.q, _MOST_SHOWN) if q is None else positions_in(record.q, q)
        if check_choice(by, "by", (None, "covariate", "coefficient")) is not None:
            parts = self._parts.by_covariate if by == "covariate" else self._parts.by_coefficient
            curves, notes = parts(cols, self.n_boot > 0)
        elif cols is None:
            curves, notes = effects.main, []
        else:
            raise ValueError('cols= chooses parts, so it needs by="covariate" or by="coefficient".')
        table = curves.with_bands(alpha, uniform=False)
        return decomposition_summary.report(
            by=by,
            facts=description.facts(effects, curves),
            quantiles=self.quantiles,
            effects=table.join(curves.frame(pvalue=curves.pvalues())) if self.n_boot else table,
            tests=self.test_effects()["pvalue"] if self.n_boot and by is None else None,
            shown=shown,
            scale=self.scale,
            outcome=self.model.endog_names if effects.transform_name is None else None,
            reference=record.reference,
            alpha=alpha,
            allows_for_tails=not record.legacy,
            notes=description.notes(effects, curves, notes),
            options=options,
        )

    def _plot(
        self, curves: Curves, alpha: float | None, fig: "Figure | None", label: str | None, uniform: bool
    ) -> "Figure":
        table, axes = (
            curves.with_bands(alpha, uniform),
            ("Quantile", f"Difference in {self.scale}\n{self._groups.change}"),
        )
        return plots.banded(
            table, alpha, axes, fig, label, color=plots.NEUTRAL, same_scale=curves.names is EFFECTS
        )

    def plot(
        self,
        alpha: float | None = 0.05,
        fig: "Figure | None" = None,
        *,
        label: str | None = None,
        uniform: bool = True,
    ) -> "Figure":
        """The three effects across quantiles, with pointwise and uniform bands.

        Parameters
        ----------
        alpha : float or None
            0.05 gives 95% bands, and None leaves them out.
        fig : Figure, optional
            The figure to draw in. The curves are laid over any panels of the same names.
        label : str, optional
            The curves' name in the legend.
        uniform : bool
            False leaves out the uniform bands.

        Returns
        -------
        Figure
            One panel for each effect.
        """
        return self._plot(self._effects.main, alpha, fig, label, uniform)

    def plot_by_covariate(
        self,
        variables: Any = None,
        alpha: float | None = 0.05,
        fig: "Figure | None" = None,
        *,
        label: str | None = None,
        uniform: bool = True,
    ) -> "Figure":
        """The parts of ``by_covariate`` across quantiles, with their bands.

        Parameters
        ----------
        variables : str, list or dict, optional
            As for ``by_covariate``.
        alpha, fig, label, uniform
            As for ``plot``.

        Returns
        -------
        Figure
            One panel for each part.
        """
        curves = self._warned(*self._parts.by_covariate(variables, _needs_draws(alpha) and self.n_boot > 0))
        return self._plot(curves, alpha, fig, label, uniform)

    def plot_by_coefficient(
        self,
        terms: Any = None,
        alpha: float | None = 0.05,
        fig: "Figure | None" = None,
        *,
        label: str | None = None,
        uniform: bool = True,
    ) -> "Figure":
        """The parts of ``by_coefficient`` across quantiles, with their bands.

        Parameters
        ----------
        terms : str, list or dict, optional
            As for ``by_coefficient``.
        alpha, fig, label, uniform
            As for ``plot``.

        Returns
        -------
        Figure
            One panel for each part.
        """
        curves = self._warned(*self._parts.by_coefficient(terms, _needs_draws(alpha) and self.n_boot > 0))
        return self._plot(curves, alpha, fig, label, uniform)

    def plot_hazard(
        self,
        times: Any = None,
        alpha: float | None = 0.05,
        bandwidth: float | None = None,
        fig: "Figure | None" = None,
    ) -> "Figure":
        """The three hazards, and the three effects on the hazard with their bands.

        Parameters
        ----------
        times : list of float, optional
            The default runs up to where the first of the three distributions reaches 90%, or to where the
            unfitted tails start to count.
        alpha : float or None
            0.05 gives 95% bands, and None leaves them out, which is quicker.
        bandwidth : float, optional
            As for ``hazard``.
        fig : Figure, optional
            The figure to draw the panels in.

        Returns
        -------
        Figure
            Four panels.
        """
        at = self._hazards.default_times() if times is None else check_points(times)
        hazards, curves = self._hazards.at(at, bandwidth, _needs_draws(alpha) and self.n_boot > 0)
        levels = self._by_distribution(hazards, curves.points)
        return plots.hazards(levels, curves.with_bands(alpha), alpha, self.scale, self._groups.change, fig)

    def plot_fit(self, ax: "Axes | None" = None) -> "Figure":
        """Each group's fitted survival against its Kaplan-Meier curve, as a check on the model.

        Kaplan-Meier needs censoring that is independent of the covariates, so a gap may be its fault too.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw in.

        Returns
        -------
        Figure
            The figure of the axes.
        """
        return plots.against_kaplan_meier(survival_curves(self._effects), self.scale, ax)


def _needs_draws(alpha: float | None, uniform: bool = False) -> bool:
    if alpha is None and uniform:
        raise ValueError("uniform=True needs a level, such as alpha=0.05.")
    return alpha is not None and bool(check_probability(alpha))


def _tabulate(curves: Curves, alpha: float | None, uniform: bool) -> pd.DataFrame:
    """The curves side by side or, given ``alpha``, one under another with their limits."""
    if alpha is None:
        return pd.DataFrame(curves.estimate.value.T, curves.points, list(curves.names), copy=True)
    lower, upper = curves.limits(alpha, uniform)
    return curves.frame(estimate=curves.estimate.value, lower=lower, upper=upper)
