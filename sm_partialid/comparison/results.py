"""``compare`` and what it returns."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_partialid._data.options import check_choice, check_count, check_names, check_probability
from sm_partialid._display.tables import Report
from sm_partialid._results import BaseResults
from sm_partialid.comparison.fits import INTERCEPT, Fit, describe, faults, numbers, shared_name
from sm_partialid.comparison.plot import draw
from sm_partialid.comparison.table import Column, Entry, report

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(BaseResults):
    """The table that :func:`compare` returns. It prints as text, and shows as HTML in a notebook."""

    def __init__(
        self,
        columns: list[Column],
        names: list[str],
        alpha: float,
        show: str,
        digits: int,
        info: dict[str, list[str]],
    ) -> None:
        self._columns, self._names, self.alpha = columns, names, alpha
        self._show, self._digits, self._info = show, digits, info

    def _state(self) -> dict[str, Any]:
        columns = [
            [(e.label, e.fit._asdict(), e.numbers, e.faults) for e in column] for column in self._columns
        ]
        options = {"alpha": self.alpha, "show": self._show, "digits": self._digits, "info": self._info}
        return {"columns": columns, "names": self._names, **options}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> "Comparison":
        columns = [[Entry(label, Fit(**fit), *rest) for label, fit, *rest in c] for c in state["columns"]]
        return cls(columns, state["names"], state["alpha"], state["show"], state["digits"], state["info"])

    def summary(self) -> Report:
        """The table with its notes, as a statsmodels ``Summary``."""
        return report(self._columns, self._names, self.alpha, self._show, self._digits, self._info)

    def as_text(self) -> str:
        """The table as plain text."""
        return self.summary().as_text()

    def as_html(self) -> str:
        """The table as HTML."""
        return self.summary().as_html()

    def as_latex(self) -> str:
        """The table as LaTeX, for a document that loads booktabs."""
        return self.summary().as_latex()

    def __repr__(self) -> str:
        return self.as_text()

    def to_frame(self) -> pd.DataFrame:
        """The numbers, unrounded.

        Returns
        -------
        DataFrame
            A row for each fit and parameter, with ``estimate`` and ``std_err`` (NaN for a set), ``lower``,
            ``upper``, ``kind`` ("set" or "interval"), ``scale`` and ``censoring``.
        """
        tables = {
            label: table.assign(
                kind="set" if fit.is_set else "interval", scale=fit.scale, censoring=fit.censoring
            )
            for column in self._columns
            for label, fit, table, _ in column
            if len(table)
        }
        return pd.concat(tables, names=["fit", "parameter"])

    def plot(self, cols: Any = None, fig: "Figure | None" = None) -> "Figure":
        """A panel for each parameter and scale: a bar for a set, a line and a dot for an estimate.

        Parameters
        ----------
        cols : str or list, optional
            The parameters to draw. The default is the table's covariates, without the intercept.
        fig : Figure, optional
            An empty figure to draw in.

        Returns
        -------
        Figure
            Where scales are mixed the hazard's axis is reversed, so that right always means longer spells.
        """
        entries = [entry for column in self._columns for entry in column]
        slopes = [name for name in self._names if any(name in entry.fit.covariates for entry in entries)]
        names = slopes or self._names if cols is None else check_names(cols, self._names)
        return draw(entries, names, self.alpha, fig)


def compare(
    results: Mapping[str, Any] | Sequence[Any],
    alpha: float = 0.05,
    *,
    cols: Any = None,
    show: str = "interval",
    digits: int = 3,
    info: Mapping[str, Sequence[Any]] | None = None,
) -> Comparison:
    """Put confidence sets and estimates side by side, with rows matched by name.

    Each column says what it assumes about censoring, and what its coefficients act on.

    Parameters
    ----------
    results : dict or list
        The columns, by heading. Each is a fit of one of this package's models or of statsmodels' ``PHReg``,
        ``QuantReg`` or ``OLS``, or a pair of fits on one scale, the second to be printed under the first.
    alpha : float
        0.05 gives 95% sets and intervals.
    cols : str or list, optional
        The parameters to report; other covariates are only marked as included. Sets are computed for these
        alone, which saves time.
    show : {"interval", "se"}
        What to print under an estimate.
    digits : int
        Decimal places.
    info : dict, optional
        Further rows for the foot of the table: a label, and a value for each column.

    Returns
    -------
    Comparison
        With ``as_text``, ``as_html``, ``as_latex``, ``to_frame`` and ``plot``.

    Examples
    --------
    >>> import numpy as np
    >>> from statsmodels.duration.hazard_regression import PHReg
    >>> from sm_partialid import GenGammaAFT, compare
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(5000, 1))
    >>> t = np.exp(0.5 * x[:, 0]) * rng.exponential(size=5000)
    >>> table = compare({"AFT": GenGammaAFT(t, x).fit(), "Cox": PHReg(t, x).fit()}, cols="x1")
    >>> table.to_frame()[["estimate", "scale"]].round(1)
                   estimate       scale
    fit parameter
    AFT x1              0.5       log y
    Cox x1             -0.5  log hazard
    """
    alpha = check_probability(alpha)
    show, digits = check_choice(show, "show", ("interval", "se")), check_count(digits, "digits", 1, 12)
    if isinstance(results, list | tuple):
        results = {f"({k})": result for k, result in enumerate(results, 1)}
    if not isinstance(results, Mapping) or not results:
        raise TypeError('results must be a dict of at least one fit, such as {"Cox": cox, "AFT": aft}.')
    described = [_describe_column(str(label), given) for label, given in results.items()]
    labels = [label for column in described for label, _, _ in column]
    if len(set(labels)) < len(labels):
        raise ValueError(f"Two fits have one heading, in {labels}. Rename one.")
    names = _row_order([fit for column in described for _, fit, _ in column])
    if cols is not None:
        asked = [cols] if np.isscalar(cols) else cols
        asked = [shared_name(name) if isinstance(name, str) else name for name in asked]
        names = list(dict.fromkeys(check_names(asked, names)))
        if not names:
            raise ValueError("cols is empty. Name at least one parameter, or leave it out.")
    rows = {}
    for label, values in (info or {}).items():
        if np.isscalar(values) or len(values) != len(described):
            raise ValueError(f"info[{label!r}] must list a value for each of the {len(described)} columns.")
        rows[str(label)] = ["" if value is None else str(value) for value in values]
    columns = [
        [
            Entry(label, fit, numbers(result, fit, names, alpha), faults(result, names, alpha))
            for label, fit, result in column
        ]
        for column in described
    ]
    return Comparison(columns, names, alpha, show, digits, rows)


def _describe_column(label: str, given: Any) -> list[tuple[str, Fit, Any]]:
    if not isinstance(given, tuple | list):
        return [(label, describe(given, repr(label)), given)]
    if len(given) != 2:
        raise ValueError(f"{label!r} must be one fit or a pair of fits; it has {len(given)}.")
    first, second = (describe(result, repr(label)) for result in given)
    if first.scale != second.scale:
        raise ValueError(
            f"The two fits of {label!r} act on {first.scale} and on {second.scale}, so they cannot share a "
            "column. Give each its own."
        )
    return [(label, first, given[0]), (f"{label} {second.method}", second, given[1])]


def _row_order(fits: list[Fit]) -> list[str]:
    """Covariates as they first appear, then the intercept, then each model's own parameters."""
    covariates = [name for fit in fits for name in fit.covariates]
    everything = [name for fit in fits for name in fit.names]
    return [name for name in dict.fromkeys([*covariates, INTERCEPT, *everything]) if name in everything]
