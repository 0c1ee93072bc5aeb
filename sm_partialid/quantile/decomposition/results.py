"""The results of a Machado-Mata decomposition."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_partialid._data.options import check_probability
from sm_partialid._display.tables import Report
from sm_partialid._results import BaseResults
from sm_partialid._typing import Floats
from sm_partialid.exceptions import IdentificationWarning, warn
from sm_partialid.quantile import bands
from sm_partialid.quantile.decomposition import parts
from sm_partialid.quantile.decomposition.effects import Effects, Record
from sm_partialid.quantile.decomposition.groups import check_reference
from sm_partialid.quantile.decomposition.hazards import Hazards
from sm_partialid.quantile.decomposition.reweighting import Shift
from sm_partialid.quantile.display import decomposition_summary, plots
from sm_partialid.quantile.distributions.fitted import (
    FittedDistribution,
    check_points,
    population,
    tail_notes,
    warn_of_tails,
)
from sm_partialid.quantile.distributions.grid import positions_in, spread_over
from sm_partialid.quantile.distributions.mixture import Mixture
from sm_partialid.quantile.estimators import bootstrap
from sm_partialid.quantile.estimators.methods import ESTIMATORS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

EFFECTS = pd.Index(["total", "composition", "structure"], name="effect")
_MOST_SHOWN = 5


class DecompositionResults(BaseResults):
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
    groups : tuple
        The labels of the first and the second group.
    reference : label
        The group whose covariates the counterfactual has. It has the other group's coefficients.
    grid : ndarray
        The conditional quantiles that were used.
    params : DataFrame
        The coefficients: a row for each group and parameter, and a column for each of ``grid``.
    n_failed : Series
        The bootstrap draws that gave no estimate, by quantile.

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

    def __init__(self, effects: Effects) -> None:
        record = self._record = effects.record
        self._effects, self._groups, self._index = effects, effects.groups, pd.Index(record.q, name="q")
        self.model, self.method, self.grid = record.model, record.method, record.grid.copy()
        self.censoring_assumption, self.n_boot = ESTIMATORS[record.method].assumption, effects.n_boot
        self.groups = tuple(effects.groups.labels)
        self.reference = self.groups[record.reference]

    def _state(self) -> dict[str, Any]:
        # These are kept on the transformed scale, so that they outlive a transform that cannot be loaded.
        computed = {
            f"_{name}": getattr(self._effects, name) for name in ("levels", "level_draws", "doubtful")
        }
        return {"arguments": self._record._asdict(), "computed": computed}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> "DecompositionResults":
        effects = Effects(Record(**state["arguments"]))
        vars(effects).update({name[1:]: value for name, value in state["computed"].items()})
        return cls(effects)

    @property
    def _change(self) -> str:
        return f"{self._groups.name}: {self.groups[1]} less {self.groups[0]}"

    def _by_distribution(self, levels: Floats, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(
            levels.T, index, [self._groups.titles[0], "counterfactual", self._groups.titles[1]], copy=True
        )

    @property
    def effects(self) -> pd.DataFrame:
        return pd.DataFrame(self._effects.split(self._effects.levels).T, self._index, list(EFFECTS))

    @property
    def quantiles(self) -> pd.DataFrame:
        return self._by_distribution(self._effects.levels, self._index)

    @property
    def depends_on_tails(self) -> pd.Series:
        return pd.Series(self._effects.doubtful, self._index, copy=True)

    @property
    def params(self) -> pd.DataFrame:
        rows = pd.MultiIndex.from_product(
            [self.groups, self.model.exog_names], names=[self._groups.name, "parameter"]
        )
        return pd.DataFrame(
            np.hstack(list(self._effects.sample.coefs)).T, rows, pd.Index(self.grid, name="q")
        )

    @property
    def bse(self) -> pd.DataFrame:
        """Bootstrap standard errors, shaped like ``effects``."""
        errors = bands.standard_errors(self._effects.split(bands.require_draws(self._effects.level_draws)))
        return pd.DataFrame(errors.T, self._index, list(EFFECTS))

    @property
    def n_failed(self) -> pd.Series:
        failed = np.isnan(self._effects.level_draws).any(axis=1).sum(axis=0)
        return pd.Series(failed * ~np.isnan(self._effects.levels).any(axis=0), self._index)

    def caveats(self) -> list[tuple[type[Warning], str]]:
        """The reasons to distrust the effects that depend on the quantiles asked for."""
        notes = tail_notes(
            "q",
            self._record.q,
            np.isnan(self._effects.levels.sum(axis=0)),
            self._effects.doubtful,
            self._effects.covered,
        )
        resampler = self._effects.resampler
        found: list[tuple[type[Warning], str]] = [(IdentificationWarning, note) for note in notes]
        return found + resampler.problems(int(self.n_failed.max()), self.n_boot)

    def specification(self) -> dict[str, str]:
        """What could differ between two decompositions, by label."""
        grid, simulated = self._record.grid, self._record.simulated
        found = {"Method": ESTIMATORS[self.method].title, **self.model.specification()}
        found["Reference"] = self._groups.titles[self._record.reference]
        found["Grid"] = f"{grid[0]:g} to {grid[-1]:g} ({len(grid)})"
        return found | ({"Simulated values": f"{simulated:,}"} if simulated else {})

    def conf_set(self, alpha: float = 0.05, uniform: bool = False, kind: str = "percentile") -> pd.DataFrame:
        """Pointwise intervals or uniform bands for the effects.

        Parameters
        ----------
        alpha : float
            0.05 gives a 95% level.
        uniform : bool
            If True, each effect's band holds it at all the quantiles at once.
        kind : {"percentile", "normal"}
            The kind of pointwise interval.

        Returns
        -------
        DataFrame
            A row for each effect and quantile, with columns ``lower`` and ``upper``.
        """
        lower, upper = bands.limits(
            self._effects.split(self._effects.levels),
            self._effects.split(self._effects.level_draws),
            alpha,
            kind,
            uniform,
        )
        return bands.long_frame(EFFECTS, self._index, lower=lower, upper=upper)

    def conf_int(self, alpha: float = 0.05, uniform: bool = False, kind: str = "percentile") -> pd.DataFrame:
        """``conf_set`` with statsmodels' column labels, 0 and 1."""
        return self.conf_set(alpha, uniform, kind).set_axis([0, 1], axis=1)

    def effect_bounds(self) -> pd.DataFrame:
        """How far conditional quantiles outside the grid could move each effect, without sampling error.

        Returns
        -------
        DataFrame
            A row for each effect and quantile, with columns ``lower`` and ``upper``.
        """
        lower, upper = self._effects.bounds()
        return bands.long_frame(EFFECTS, self._index, lower=lower, upper=upper)

    def test_effects(self) -> pd.DataFrame:
        """Kolmogorov-Smirnov tests of each effect over all the quantiles, with bootstrap p-values.

        Returns
        -------
        DataFrame
            ``statistic`` and ``pvalue`` for each effect and null hypothesis: that it is ``"zero"``,
            ``"constant"``, ``"never negative"`` or ``"never positive"``. The last two are dominance.
        """
        curves = self._effects.split(self._effects.levels), self._effects.split(self._effects.level_draws)
        tests = {
            "zero": bands.sup_test(*curves),
            "constant": bands.constancy_test(*curves),
            "never negative": bands.sup_test(*curves, signs=[-1]),
            "never positive": bands.sup_test(*curves, signs=[1]),
        }
        statistic, pvalue = np.array(list(tests.values())).transpose(1, 2, 0)
        return bands.long_frame(EFFECTS, pd.Index(tests, name="null"), statistic=statistic, pvalue=pvalue)

    def _tabulate(
        self,
        names: pd.Index,
        points: pd.Index,
        values: Floats,
        draws: Callable[[], Floats],
        alpha: float | None,
        uniform: bool,
    ) -> pd.DataFrame:
        """The curves side by side or, given ``alpha``, one under another with their limits."""
        if alpha is None:
            if uniform:
                raise ValueError("uniform=True needs a level, such as alpha=0.05.")
            return pd.DataFrame(values.T, points, list(names))
        check_probability(alpha)
        repeated = draws()
        failed = (np.isnan(repeated).sum(axis=0) * ~np.isnan(values)).max()
        for category, note in self._effects.resampler.problems(int(failed), self.n_boot):
            warn(note, category)
        lower, upper = bands.limits(values, repeated, alpha, uniform=uniform)
        return bands.long_frame(names, points, estimate=values, lower=lower, upper=upper)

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
        sets, own = parts.variable_sets(self.model, variables), 1 - self._record.reference
        rows = self._groups.rows
        shifts = [Shift.of(self.model, names, rows[own], rows[1 - own]) for names in sets.values()]
        weights = [self._groups.samples[g].weights for g in (own, 1 - own)]
        for name, shift in zip(sets, shifts, strict=True):
            parts.warn_of_poor_weights(name, weights[0], shift.weights(*weights), self._groups.titles[own])
        statistic = partial(self._effects.cases.shifted, self._record.q, shifts)
        values, draws = self._effects.parts(statistic, own)
        return self._tabulate(pd.Index(sets, name="covariate"), self._index, values, draws, alpha, uniform)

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
        sets = parts.column_sets(self.model, terms)
        statistic = partial(self._effects.cases.swapped, self._record.q, list(sets.values()))
        values, draws = self._effects.parts(statistic, self._record.reference)
        return self._tabulate(pd.Index(sets, name="term"), self._index, values, draws, alpha, uniform)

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
            x, row_weights = self._effects.cases.x[group], self._groups.samples[group].weights
        mixture = Mixture.of(x, row_weights, self._effects.sample.coefs[fitted], self._effects.cases.edges)
        return FittedDistribution(mixture, self._effects.user_transform, len(self._groups.rows[fitted]))

    @cached_property
    def _hazards(self) -> Hazards:
        return Hazards(self._effects)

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
        at = check_points(times)
        hazards, draws, doubtful = self._hazards.at(at, bandwidth)
        warn_of_tails("time", at, np.isnan(hazards.sum(axis=0)), doubtful, self._effects.covered)
        return self._tabulate(
            EFFECTS, pd.Index(at, name="time"), self._effects.split(hazards), draws, alpha, uniform
        )

    def summary(self, alpha: float = 0.05, q: Any = None) -> Report:
        """The effects with their intervals, a column for each quantile, and the tests.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        q : list of float, optional
            Which of the decomposition's quantiles to show. The default is up to five of them.

        Returns
        -------
        Summary
            A statsmodels summary, with ``as_text``, ``as_html`` and ``as_latex``.
        """
        record, has_draws = self._record, self.n_boot > 0
        failed = int(self.n_failed.max())
        shown = spread_over(record.q, _MOST_SHOWN) if q is None else positions_in(record.q, q)
        return decomposition_summary.report(
            facts=self._facts(),
            quantiles=self.quantiles,
            effects=self.effects,
            sets=self.conf_set(alpha) if has_draws else None,
            pvalues=self.test_effects()["pvalue"] if has_draws else None,
            starred=self._effects.doubtful,
            shown=shown,
            reference=record.reference,
            alpha=check_probability(alpha),
            notes=[ESTIMATORS[self.method].explanation, *record.notes, *(n for _, n in self.caveats())],
            inference=bootstrap.describe(self.n_boot, failed, record.bootstrap, "groups" in self.model.rows),
        )

    def _facts(self) -> list[tuple[str, str]]:
        groups, kind = self._groups, ESTIMATORS[self.method]
        facts = [("Dep. Variable", self.model.endog_names)]
        facts += [
            (f"Rows, {title}", f"{len(rows):,}")
            for title, rows in zip(groups.titles, groups.rows, strict=True)
        ]
        if dropped := self.model.n_dropped + int(np.sum(groups.codes < 0)):
            facts.append(("Dropped (missing)", f"{dropped:,}"))
        facts += [("Method", kind.title), ("Censoring", kind.assumption)]
        facts += [item for item in self.specification().items() if item[0] in ("Grid", "Simulated values")]
        if self.n_boot:
            facts += [("Bootstrap draws", f"{self.n_boot:,}"), ("Failed draws", f"{self.n_failed.max():,}")]
        return facts

    def plot(self, alpha: float = 0.05, fig: "Figure | None" = None) -> "Figure":
        """The three effects across quantiles, with pointwise and uniform bands.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% bands.
        fig : Figure, optional
            The figure to draw the panels in.

        Returns
        -------
        Figure
            One panel for each effect.
        """
        draws = self._effects.split(self._effects.level_draws) if self.n_boot else None
        label = self._change
        return plots.curves(
            self.effects,
            draws,
            alpha,
            "Quantile",
            label,
            fig,
            same_scale=True,
            doubtful=self._effects.doubtful,
        )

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
            The default runs up to where the first of the three distributions reaches 90%.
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
        at = (
            self._hazards.smoother.common_times(self._hazards.curves)
            if times is None
            else check_points(times)
        )
        hazards, draws, doubtful = self._hazards.at(at, bandwidth)
        index = pd.Index(at, name="time")
        return plots.curves(
            pd.DataFrame(self._effects.split(hazards).T, index, list(EFFECTS)),
            draws() if self.n_boot and alpha is not None else None,
            0.05 if alpha is None else alpha,
            "Duration",
            self._change,
            fig,
            same_scale=True,
            doubtful=doubtful,
            levels=("hazard", self._by_distribution(hazards, index)),
        )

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
        levels = np.linspace(self._effects.covered[0], self._effects.covered[1], 201)[1:-1]
        fitted = [
            pd.Series(1 - levels, self._effects.transform(m.quantiles(levels)))
            for m in self._effects.mixtures[::2]
        ]
        return plots.against_kaplan_meier(
            self._groups.titles, fitted, self._groups.samples, self._effects.transform, ax
        )
