"""The results of a Machado-Mata decomposition."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_partialid import _saving
from sm_partialid._data.options import check_probability
from sm_partialid._display.tables import Report
from sm_partialid._results import BaseResults
from sm_partialid._typing import Bools, Floats, Ints
from sm_partialid.exceptions import IdentificationWarning, warn
from sm_partialid.quantile import bands
from sm_partialid.quantile.decomposition import decomposition_table, shares
from sm_partialid.quantile.decomposition.counterfactuals import Counterfactuals, Draw
from sm_partialid.quantile.decomposition.reweighting import Shift
from sm_partialid.quantile.decomposition.two_groups import Groups, check_reference
from sm_partialid.quantile.display import plots
from sm_partialid.quantile.distributions.fitted import (
    FittedDistribution,
    check_points,
    checked_transform,
    population,
    tail_notes,
    warn_of_tails,
)
from sm_partialid.quantile.distributions.hazard import HazardSmoother
from sm_partialid.quantile.distributions.mixture import Mixture, Transform
from sm_partialid.quantile.estimators.methods import ESTIMATORS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from sm_partialid.quantile.model import CensoredQuantReg

EFFECTS = pd.Index(["total", "composition", "structure"], name="effect")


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

    def __init__(
        self,
        model: "CensoredQuantReg",
        group: tuple[str, list[Any], Ints],
        reference: int,
        method: str,
        bootstrap: str,
        q: Floats,
        grid: Floats,
        edges: Floats,
        coefs: Floats,
        coef_draws: Floats,
        simulated: int | None,
        seed: int,
        notes: list[str],
        transform: tuple[Any, bytes | None],
    ) -> None:
        self._arguments = {name: value for name, value in locals().items() if name != "self"}
        self.model, self.method, self.grid, self.n_boot = model, method, grid.copy(), len(coef_draws)
        self.censoring_assumption = ESTIMATORS[method].assumption
        self._groups, self._q, self._coef_draws, self._seed = Groups(model, *group), q, coef_draws, seed
        self.groups, self.reference = tuple(group[1]), group[1][reference]
        first, second = (np.ascontiguousarray(sample.x.T) for sample in self._groups.samples)
        self._cases = Counterfactuals((first, second), edges, reference, simulated, seed)
        self._sample = Draw(-1, self._groups.weights, coefs)
        self._covered = (float(edges[0]), float(edges[-1]))
        self._index = pd.Index(q, name="q")
        self._run: dict[str, Any] = {"n_jobs": None, "progress": None}

    def _state(self) -> dict[str, Any]:
        # These are kept on the transformed scale, so that they outlive a transform that cannot be loaded.
        kept = ("_levels", "_level_draws", "_doubtful")
        return {"arguments": self._arguments, "computed": {name: getattr(self, name) for name in kept}}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> "DecompositionResults":
        results = cls(**state["arguments"])
        vars(results).update(state["computed"])
        return results

    @cached_property
    def _user_transform(self) -> Transform | None:
        if not _saving.can_unpack(self._arguments["transform"]):
            raise ValueError("The transform could not be saved for this Python. Run machado_mata again.")
        return _saving.unpack(self._arguments["transform"])

    @cached_property
    def _transform(self) -> Transform:
        return checked_transform(self._user_transform, self._mixtures[0])

    @cached_property
    def _mixtures(self) -> list[Mixture]:
        return [self._cases.mixture(self._sample, self._sample.coefs[a], b) for a, b in self._cases.pairs()]

    @property
    def _change(self) -> str:
        return f"{self._groups.name}: {self.groups[1]} less {self.groups[0]}"

    @property
    def _rows(self) -> int:
        return min(map(len, self._groups.rows))

    def _repeat(self, statistic: Callable[[Draw], Floats], distributions: int) -> Floats:
        """A statistic of quantiles in every bootstrap draw, on the transformed scale."""
        work = distributions * self._cases.x[0].size * len(self.grid)
        resampler = self._groups.resampler(self._seed)
        draws = (np.arange(self.n_boot), bands.require_draws(self._coef_draws))
        task = partial(_in_each_draw, statistic)
        return self._transform(resampler.repeat(task, self.n_boot, work / 5, **self._run, by_draw=draws))

    @cached_property
    def _levels(self) -> Floats:
        return self._transform(self._cases.margins(self._q, self._sample))

    @cached_property
    def _level_draws(self) -> Floats:
        if not self.n_boot:
            return np.empty((0, 3, len(self._q)))
        return self._repeat(partial(self._cases.margins, self._q), 3)

    @cached_property
    def _doubtful(self) -> Bools:
        flags = [m.depends_on_tails(m.quantiles(self._q), self._q, self._rows) for m in self._mixtures]
        return np.any(flags, axis=0)

    def _split(self, levels: Floats) -> Floats:
        """The three effects from the three distributions, which lie along the last axis but one."""
        first, counterfactual, second = np.moveaxis(levels, -2, 0)
        parts = [shares.difference(second, counterfactual), shares.difference(counterfactual, first)]
        return np.stack(
            [shares.difference(second, first), *parts[:: -1 if self._cases.reference else 1]], axis=-2
        )

    def _by_distribution(self, levels: Floats, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(
            levels.T, index, [self._groups.titles[0], "counterfactual", self._groups.titles[1]], copy=True
        )

    @property
    def effects(self) -> pd.DataFrame:
        return pd.DataFrame(self._split(self._levels).T, self._index, list(EFFECTS))

    @property
    def quantiles(self) -> pd.DataFrame:
        return self._by_distribution(self._levels, self._index)

    @property
    def depends_on_tails(self) -> pd.Series:
        return pd.Series(self._doubtful, self._index, copy=True)

    @property
    def params(self) -> pd.DataFrame:
        rows = pd.MultiIndex.from_product(
            [self.groups, self.model.exog_names], names=[self._groups.name, "parameter"]
        )
        return pd.DataFrame(np.hstack(list(self._sample.coefs)).T, rows, pd.Index(self.grid, name="q"))

    @property
    def bse(self) -> pd.DataFrame:
        """Bootstrap standard errors, shaped like ``effects``."""
        errors = bands.standard_errors(self._split(bands.require_draws(self._level_draws)))
        return pd.DataFrame(errors.T, self._index, list(EFFECTS))

    @property
    def n_failed(self) -> pd.Series:
        failed = np.isnan(self._level_draws).any(axis=1).sum(axis=0)
        return pd.Series(failed * ~np.isnan(self._levels).any(axis=0), self._index)

    def _problems(self) -> list[tuple[type[Warning], str]]:
        """The reasons to distrust the effects that depend on the quantiles asked for."""
        notes = tail_notes("q", self._q, np.isnan(self._levels.sum(axis=0)), self._doubtful, self._covered)
        resampler = self._groups.resampler(self._seed)
        found: list[tuple[type[Warning], str]] = [(IdentificationWarning, note) for note in notes]
        return found + resampler.problems(int(self.n_failed.max()), self.n_boot)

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
            self._split(self._levels), self._split(self._level_draws), alpha, kind, uniform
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
        low, high = self._transform(np.array([m.quantile_bounds(self._q) for m in self._mixtures])).swapaxes(
            0, 1
        )
        later, earlier = ([2, 1, 2], [0, 0, 1]) if self._cases.reference else ([2, 2, 1], [0, 1, 0])
        return bands.long_frame(
            EFFECTS, self._index, lower=low[later] - high[earlier], upper=high[later] - low[earlier]
        )

    def test_effects(self) -> pd.DataFrame:
        """Kolmogorov-Smirnov tests of each effect over all the quantiles, with bootstrap p-values.

        Returns
        -------
        DataFrame
            ``statistic`` and ``pvalue`` for each effect and null hypothesis: that it is ``"zero"``,
            ``"constant"``, ``"never negative"`` or ``"never positive"``. The last two are dominance.
        """
        curves = self._split(self._levels), self._split(self._level_draws)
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
        for category, note in self._groups.resampler(self._seed).problems(int(failed), self.n_boot):
            warn(note, category)
        lower, upper = bands.limits(values, repeated, alpha, uniform=uniform)
        return bands.long_frame(names, points, estimate=values, lower=lower, upper=upper)

    def _shares(
        self,
        names: pd.Index,
        statistic: Callable[[Draw], Floats],
        base: int,
        alpha: float | None,
        uniform: bool,
    ) -> pd.DataFrame:
        """Changes from the statistic's first row, which is group ``base``, signed as second less first."""

        def changes(levels: Floats) -> Floats:
            pair = levels[..., 1:, :], levels[..., :1, :]
            return shares.difference(*pair[:: -1 if base else 1])

        values = changes(self._transform(statistic(self._sample)))
        return self._tabulate(
            names,
            self._index,
            values,
            lambda: changes(self._repeat(statistic, len(names) + 1)),
            alpha,
            uniform,
        )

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
        sets, own = shares.variable_sets(self.model, variables), 1 - self._cases.reference
        rows = self._groups.rows
        shifts = [Shift.of(self.model, names, rows[own], rows[1 - own]) for names in sets.values()]
        weights = [self._groups.samples[g].weights for g in (own, 1 - own)]
        for name, shift in zip(sets, shifts, strict=True):
            shares.warn_of_poor_weights(name, weights[0], shift.weights(*weights), self._groups.titles[own])
        statistic = partial(self._cases.shifted, self._q, shifts)
        return self._shares(pd.Index(sets, name="covariate"), statistic, own, alpha, uniform)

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
        sets = shares.column_sets(self.model, terms)
        statistic = partial(self._cases.swapped, self._q, list(sets.values()))
        return self._shares(pd.Index(sets, name="term"), statistic, self._cases.reference, alpha, uniform)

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
            x, row_weights = self._cases.x[group], self._groups.samples[group].weights
        mixture = Mixture.of(x, row_weights, self._sample.coefs[fitted], self._cases.edges)
        return FittedDistribution(mixture, self._user_transform, len(self._groups.rows[fitted]))

    @cached_property
    def _smoother(self) -> HazardSmoother:
        return HazardSmoother(self._cases.edges)

    @cached_property
    def _curves(self) -> Floats:
        return self._transform(self._cases.margins(self._smoother.levels, self._sample))

    @cached_property
    def _curve_draws(self) -> Floats:
        return self._repeat(partial(self._cases.margins, self._smoother.levels), 6)

    def _hazards(self, times: Floats, bandwidth: float | None) -> tuple[Floats, Callable[[], Floats], Bools]:
        """The three hazards, a way to get their effects' draws, and where unfitted tails could move them."""
        fitted = [FittedDistribution(mixture, self._user_transform, self._rows) for mixture in self._mixtures]
        # One bandwidth for all three and for every draw, so that their smoothing biases largely cancel.
        widths = np.mean([each._bandwidths(times, bandwidth) for each in fitted], axis=0)
        smoother = self._smoother
        covered = np.all([smoother.covers(curve, times) for curve in self._curves], axis=0)

        def smooth(curves: Floats) -> Floats:
            hazards = [smoother.hazard(smoother.filled(curve), times, widths) for curve in curves]
            return np.where(covered, hazards, np.nan)

        def draws() -> Floats:
            return self._split(np.array([smooth(curves) for curves in self._curve_draws]))

        return smooth(self._curves), draws, np.any([each._doubtful(times) for each in fitted], axis=0)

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
        hazards, draws, doubtful = self._hazards(at, bandwidth)
        warn_of_tails("time", at, np.isnan(hazards.sum(axis=0)), doubtful, self._covered)
        return self._tabulate(EFFECTS, pd.Index(at, name="time"), self._split(hazards), draws, alpha, uniform)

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
        return decomposition_table.report(self, check_probability(alpha), q)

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
        draws = self._split(self._level_draws) if self.n_boot else None
        label = self._change
        return plots.curves(
            self.effects, draws, alpha, "Quantile", label, fig, same_scale=True, doubtful=self._doubtful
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
        at = self._smoother.common_times(self._curves) if times is None else check_points(times)
        hazards, draws, doubtful = self._hazards(at, bandwidth)
        index = pd.Index(at, name="time")
        return plots.curves(
            pd.DataFrame(self._split(hazards).T, index, list(EFFECTS)),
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
        levels = np.linspace(self._covered[0], self._covered[1], 201)[1:-1]
        fitted = [pd.Series(1 - levels, self._transform(m.quantiles(levels))) for m in self._mixtures[::2]]
        return plots.against_kaplan_meier(
            self._groups.titles, fitted, self._groups.samples, self._transform, ax
        )


def _in_each_draw(
    statistic: Callable[[Draw], Floats], weights: Floats, numbers: Ints, coefs: Floats
) -> Floats:
    return np.array([statistic(Draw(int(k), w, c)) for k, w, c in zip(numbers, weights, coefs, strict=True)])
