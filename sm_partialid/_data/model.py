"""The base of every model: both constructors, and the checked arrays that they leave."""

import inspect
from collections import ChainMap
from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from statsmodels.base.model import Model

from sm_partialid._blas import OneBlasThread
from sm_partialid._data import checks
from sm_partialid._data.arguments import ROW_ARGUMENTS, RefusedArgument, check_row_arguments, unneeded_rows
from sm_partialid._data.columns import align, align_labels, as_floats, as_frame, count_rows, unmasked
from sm_partialid._data.expressions import per_row
from sm_partialid._data.formula import Design, ParsedFormula, with_outside_arrays
from sm_partialid._data.options import check_parameter_count
from sm_partialid._data.rows import complete_rows, subset_mask
from sm_partialid._saving import Persistent
from sm_partialid._typing import Bools, Floats, PerRow

Built = TypeVar("Built", bound="CensoredModel")


class CensoredModel(Persistent, OneBlasThread, Model):
    """A statsmodels ``Model`` whose data have passed the shared checks.

    A subclass hands its per-row arguments to this constructor by name and reads them back from ``rows``.
    It lists its other constructor arguments in ``_options``, which is all that pickling needs.

    Attributes
    ----------
    endog, exog : ndarray
        Finite float64 copies of the rows used; ``exog`` is C-contiguous and has full rank.
    rows : dict
        The per-row arguments that were given: boolean ``status`` and ``independent`` (false on every
        completed row), ``groups`` and ``shared`` as codes from 0, and floats for the rest.
    row_labels : Index
        The index labels of the rows used.
    n_dropped : int
        Rows left out for missing values.
    design : Design or None
        The formula and its raw columns, for a model made by ``from_formula``.
    """

    # Per-row arguments that users may try but the model cannot honour, each with its reason and mend.
    _refused: ClassVar[dict[str, str]] = {}
    # Whether the outcome is the duration itself, so that a log on the left side is a slip.
    _takes_duration: ClassVar[bool] = False
    # Whether censoring is the model's point, so that leaving out status= is a slip.
    _expects_status: ClassVar[bool] = False

    def __new__(cls: type[Built], *args: Any, **kwargs: Any) -> Built:
        # Before __init__, where Python would reject the keyword without saying which model takes it.
        cls._refuse(kwargs)
        return super().__new__(cls)

    @classmethod
    def _refuse(cls, arguments: Mapping[str, Any]) -> None:
        taken = inspect.signature(cls.__init__).parameters
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken.values())
        for role, reason in ROW_ARGUMENTS.items():
            if arguments.get(role) is not None and (role in cls._refused or not (takes_any or role in taken)):
                raise RefusedArgument(f"{cls.__name__} cannot use {role}=: {cls._refused.get(role, reason)}")

    def __init__(self, endog: Any, exog: Any, missing: str = "drop", **row_arguments: PerRow) -> None:
        given = {role: value for role, value in row_arguments.items() if value is not None}
        covariates = _as_covariates(exog)
        check_parameter_count(covariates.shape[1])
        labelled = next((x for x in (endog, exog) if isinstance(x, pd.Series | pd.DataFrame)), None)
        index = covariates.index if labelled is None else labelled.index
        if isinstance(exog, pd.Series | pd.DataFrame):
            covariates = align_labels(covariates, index, "exog")
        if len(covariates) != len(index):
            raise ValueError(f"exog has {count_rows(len(covariates))} but endog has {len(index):,}.")
        outcome = align(endog, index, "endog")
        columns = {}
        for role, value in given.items():
            if isinstance(value, str):
                if value not in covariates.columns:
                    raise ValueError(
                        f"{role}={value!r} names a column: use from_formula, or pass the values."
                    )
                value = covariates[value].to_numpy()
            columns[role] = align(value, index, role, by_label=labelled is not None)

        outcome_name = "y" if outcome.name is None else str(outcome.name)
        names = [str(name) for name in covariates.columns]
        y = as_floats(outcome, repr(outcome_name))
        x = _as_matrix(covariates, names)
        gaps = {outcome_name: np.isnan(y)}
        if (is_missing := np.isnan(x)).any():
            gaps |= dict(zip(names, is_missing.T, strict=True))
        gaps |= {role: c.isna().to_numpy() & ~unneeded_rows(role, columns) for role, c in columns.items()}
        keep = complete_rows(np.ones(len(y), dtype=bool), gaps, missing)
        y, x = y[keep], x if keep.all() else x[keep]
        _check_values(y, outcome_name, x, names)

        self.row_names = {role: _label(role, column) for role, column in columns.items()}
        self.row_labels = index if keep.all() else index[keep]
        self.rows = check_row_arguments(
            {role: column[keep] for role, column in columns.items()},
            self.row_names,
            pd.Series(y, index=self.row_labels, name=outcome_name, copy=False),
        )
        weighted = self.rows.get("weights", np.ones(1)) > 0
        checks.check_full_rank(x if weighted.all() else x[weighted], names)

        # statsmodels' own search for a constant would take longer than a quantile regression.
        Model.__init__(self, y, x, hasconst=False)
        if constant := checks.constant_columns(x):
            self.k_constant, self.data.k_constant, self.data.const_idx = 1, 1, constant[0]
        self.data.xnames, self.data.ynames = names, outcome_name
        self.n_dropped = int(np.sum(~keep))
        self.design: Design | None = None
        # The caller's table and which of its rows are used, for columns named later. It is never saved.
        self.source: tuple[pd.DataFrame, Bools] = (pd.DataFrame(index=index), keep)

    @classmethod
    def from_formula(
        cls: type[Built],
        formula: str,
        data: Any,
        *,
        subset: Any = None,
        missing: str = "drop",
        eval_env: int | Mapping[str, Any] = 0,
        **kwargs: Any,
    ) -> Built:
        """Build the model from a formula and a table.

        Parameters
        ----------
        formula : str
            A patsy formula. It has an intercept unless it says ``0 +``.
        data : DataFrame
            A pandas or polars frame, or a dict of columns. It is never changed.
        subset : str, boolean mask or index labels, optional
            The rows to use, such as ``"age < 50"``.
        missing : {"drop", "raise"}
            What to do with rows that lack a value in the formula's columns or a per-row argument.
        eval_env : int or mapping
            Where to look up names that are not columns: that many frames above the caller, or a mapping.
        **kwargs
            The model's own arguments. A per-row argument takes a column name, an expression such as
            ``"np.log(follow)"``, an array, a Series (matched by index) or a scalar.

        Returns
        -------
        model
            The model, ready for ``fit``.
        """
        cls._refuse(kwargs)
        try:
            inspect.signature(cls.__init__).bind_partial(None, None, None, **kwargs)
        except TypeError as error:
            raise TypeError(f"{cls.__name__}.from_formula() {error}") from None
        namespace = _caller_names(eval_env)
        data = as_frame(data)
        frame = with_outside_arrays(formula, data, namespace)
        gaps = ParsedFormula(formula, frame.columns).missing_rows(frame)
        columns = {}
        for role in ROW_ARGUMENTS:
            if kwargs.get(role) is not None:
                columns[role], gaps[f"{role}="] = per_row(kwargs[role], data, namespace, role)
                gaps[f"{role}="] = gaps[f"{role}="] & ~unneeded_rows(role, columns)
        chosen = subset_mask(subset, data, namespace)
        keep = complete_rows(chosen, gaps, missing)

        design = Design(formula, frame[keep].reset_index(drop=True), namespace)
        endog = design.outcome()
        exog = pd.DataFrame(design.matrix(), columns=design.info.column_names, copy=False)
        # Every gap is gone, so a NaN from here on was made by a transform, and is an error.
        _check_values(
            as_floats(endog, repr(endog.name)), str(endog.name), exog.to_numpy(), list(exog.columns)
        )
        labels = data.index[keep]
        for role, column in columns.items():
            undefined = column.isna().to_numpy() & ~unneeded_rows(role, columns)
            checks.check_finite(np.where(undefined[keep], np.nan, 0.0), _label(role, column))
            kwargs[role] = column[keep].set_axis(labels)
        endog.index = exog.index = labels
        model = cls(endog, exog, **kwargs)
        model.design, model.n_dropped = design, int(np.sum(chosen & ~keep))
        model.source = (data.copy(deep=False), keep)
        model._check_with_formula()
        return model

    def _check_with_formula(self) -> None:
        """Checks that need ``design``, which ``from_formula`` attaches only after the constructor has run."""

    def recorded_outcome(self) -> pd.Series:
        """The one data column on the formula's left side, or ``endog`` for a model built from arrays."""
        if self.design is None:
            return pd.Series(self.endog, name=self.endog_names, copy=True)
        return self.design.outcome_column()

    def outcome_less(self, amount: float | Floats) -> Floats:
        """The outcome had ``recorded_outcome()`` been smaller by ``amount``, as in np.log(spell - 0.3).

        It may be -inf. Where the left side is undefined below 0, as a log is, 0 stands for negative values.
        """
        return self.endog - amount if self.design is None else self.design.outcome_less(amount)

    @property
    def _source(self) -> tuple[pd.DataFrame, Bools]:
        return self.source

    @property
    def formula(self) -> str | None:
        """The formula, if the model was made from one."""
        return None if self.design is None else self.design.formula

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self.endog)

    def new_exog(self, exog: Any = None) -> tuple[Floats, pd.Index]:
        """The design matrix and labels of new rows: a table or dict of raw columns, or a ready array."""
        if exog is None:
            return self.exog, self.row_labels
        names = self.exog_names
        if isinstance(exog, pd.Series) and isinstance(exog.index[0], str):
            exog = exog.to_dict()
        if isinstance(exog, dict) and all(np.ndim(value) == 0 for value in exog.values()):
            exog = pd.DataFrame(exog, index=[0])
        if isinstance(exog, np.ndarray | list | tuple | pd.Series):
            matrix = np.array(exog, dtype=float, ndmin=2)
            matrix = matrix.T if len(names) == 1 and np.ndim(exog) == 1 else matrix
            labels = pd.RangeIndex(len(matrix))
        else:
            frame = as_frame(exog).rename(columns=str)
            labels = frame.index
            has_raw_columns = self.design is not None and set(self.design.variables) <= set(frame.columns)
            if not has_raw_columns and set(names) <= set(frame.columns):
                matrix = np.column_stack([as_floats(frame[name], repr(name)) for name in names])
            elif self.design is not None:
                matrix = self.design.matrix(frame)
            else:
                raise ValueError(f"The new rows need the columns {names}; they have {list(frame.columns)}.")
        if matrix.ndim != 2 or matrix.shape[1] != len(names):
            raise ValueError(f"exog must have the {len(names)} columns {names}; its shape is {matrix.shape}.")
        for k, name in enumerate(names):
            checks.check_finite(matrix[:, k], repr(name))
        return np.ascontiguousarray(matrix), labels

    def term_columns(self) -> dict[str, list[int]]:
        """The columns of ``exog`` that each term of the formula makes. Without one, each column is a term."""
        if self.design is None:
            return {name: [k] for k, name in enumerate(self.exog_names)}
        return {name: list(range(s.start, s.stop)) for name, s in self.design.info.term_name_slices.items()}

    def sample_facts(self) -> list[tuple[str, str]]:
        """The lines about the sample that open every summary."""
        return self._facts(self.rows.get("status"))

    def _facts(self, status: Bools | None) -> list[tuple[str, str]]:
        facts = [("Dep. Variable", self.endog_names), ("No. Observations", f"{self.nobs:,}")]
        if status is not None:
            completed = int(status.sum())
            censored = self.nobs - completed
            facts += [
                ("Completed", f"{completed:,}"),
                ("Censored", f"{censored:,} ({censored / self.nobs:.1%})"),
            ]
        if self.n_dropped:
            facts.append(("Dropped (missing)", f"{self.n_dropped:,}"))
        if "groups" in self.rows:
            facts.append(("Clusters", f"{self.rows['groups'].max() + 1:,}"))
        return facts

    def _options(self) -> dict[str, Any]:
        """The constructor's arguments other than the data, as plain values."""
        return {}

    def _state(self) -> dict[str, Any]:
        return {
            "endog": pd.Series(self.endog, name=self.endog_names),
            "exog": pd.DataFrame(self.exog, columns=self.exog_names),
            "arguments": self.rows | self._options(),
            "attributes": {k: getattr(self, k) for k in ("design", "row_labels", "row_names", "n_dropped")},
        }

    @classmethod
    def _from_state(cls: type[Built], state: dict[str, Any]) -> Built:
        model = cls(state["endog"], state["exog"], **state["arguments"])
        for name, value in state["attributes"].items():
            setattr(model, name, value)
        return model


def _as_covariates(exog: Any) -> pd.DataFrame:
    """``exog`` as a frame, with statsmodels' names (const, x1, ...) where it has none."""
    if exog is None:
        raise ValueError("exog is required. For an intercept alone, pass a column of ones.")
    if isinstance(exog, pd.Series):
        return exog.to_frame("x1" if exog.name is None else exog.name)
    if hasattr(exog, "columns") or isinstance(exog, dict):
        frame = as_frame(exog)
    elif np.ndim(exog) in (1, 2):
        frame = pd.DataFrame(unmasked(exog) if np.ndim(exog) == 1 else exog)
        constant = next((k for k in frame if frame[k].min() == frame[k].max()), None)
        names = [f"x{k + 1}" for k in range(frame.shape[1] - (constant is not None))]
        frame.columns = names if constant is None else [*names[:constant], "const", *names[constant:]]
    else:
        raise ValueError(f"exog must be a table with a row for each spell; its shape is {np.shape(exog)}.")
    if frame.shape[1] == 0 or not frame.columns.is_unique:
        raise ValueError(f"exog needs at least one column, each with its own name; it has {list(frame)}.")
    return frame


def _as_matrix(covariates: pd.DataFrame, names: list[str]) -> Floats:
    """A C-contiguous float copy."""
    if all(dtype == np.float64 for dtype in covariates.dtypes):
        return np.array(covariates.to_numpy(), order="C")
    x = np.empty(covariates.shape)
    for k, name in enumerate(names):
        x[:, k] = as_floats(covariates.iloc[:, k], repr(name))
    return x


def _check_values(y: Floats, outcome_name: str, x: Floats, names: list[str]) -> None:
    checks.check_finite(y, repr(outcome_name))
    if not np.isfinite(x).all():
        for k, name in enumerate(names):
            checks.check_finite(x[:, k], repr(name))


def _label(role: str, column: pd.Series) -> str:
    return role if column.name is None else f"{role}={column.name!r}"


def _caller_names(eval_env: int | Mapping[str, Any]) -> Mapping[str, Any]:
    """The names that the caller of ``from_formula`` can see."""
    if not isinstance(eval_env, int):
        return getattr(eval_env, "namespace", eval_env)
    frame: Any = inspect.currentframe()
    while frame.f_back and frame.f_globals.get("__name__") in (__name__, OneBlasThread.__module__):
        frame = frame.f_back
    for _ in range(eval_env):
        frame = frame.f_back or frame
    return ChainMap(dict(frame.f_locals), frame.f_globals)
