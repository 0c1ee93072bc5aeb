"""A formula's design matrix, for the sample and for new rows, before and after pickling."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sm_partialid._data.columns import (
    align,
    as_floats,
    as_frame,
    count_rows,
    is_text,
    refuse_numbers_as_text,
    refuse_time,
)
from sm_partialid._data.expressions import Expression, quote_backticks, select_columns, tidy_frame
from sm_partialid._data.options import check_parameter_count
from sm_partialid._data.rounding import subtract
from sm_partialid._saving import Persistent, can_unpack, pack, unpack
from sm_partialid._typing import Bools, Floats

_KEEP_NAN = patsy.NAAction(NA_types=[])
_MANY_LEVELS = 60  # a categorical with more numbers than this was probably made so by a file reader


class _Factor(patsy.EvalFactor):
    """Evaluates an expression's rewritten code under the name that the user wrote."""

    def __init__(self, expression: Expression, code: str) -> None:
        super().__init__(code)
        self.expression = expression

    def name(self) -> str:
        return self.expression.text

    def _eval(self, code: str, memorize_state: Any, data: Any) -> Any:
        data = self.expression.inputs(data)
        try:
            with np.errstate(all="ignore"):
                value = super()._eval(code, memorize_state, data)
        except patsy.PatsyError as error:
            raise self.expression.explain(error.__cause__ or error, data) from error
        if isinstance(value, pd.Series):
            refuse_time(value, repr(self.name()))
            # I(2 * x) repeats a text, and would give dummies.
            if self.expression.bare_column is None and pd.api.types.is_string_dtype(value.dtype):
                for name in self.expression.columns:
                    refuse_numbers_as_text(data[name], repr(name))
        return value


class ParsedFormula:
    """A formula's terms, and the columns and outside names that they use."""

    def __init__(self, formula: str, columns: Any) -> None:
        if not isinstance(formula, str):
            raise TypeError(f'formula must be a string such as "y ~ x"; got {type(formula).__name__}.')
        try:
            self.terms = patsy.ModelDesc.from_formula(quote_backticks(formula))
        except patsy.PatsyError as error:
            raise ValueError(
                f'Could not read the formula. Write a name with spaces as Q("a name").\n{error}'
            ) from None
        left = self.terms.lhs_termlist
        if len(left) != 1 or len(left[0].factors) != 1:
            raise ValueError(f'The formula needs one outcome left of "~", as in "y ~ x"; got {formula!r}.')
        self.outcome = Expression(left[0].factors[0].code, columns)
        codes = [factor.code for term in self.terms.rhs_termlist for factor in term.factors]
        self.covariates = {code: Expression(code, columns) for code in codes}
        self.expressions = [self.outcome, *self.covariates.values()]

    def outside(self, namespace: Mapping[str, Any]) -> dict[str, Any]:
        """What the formula takes from the caller's names."""
        return {k: v for expression in self.expressions for k, v in expression.outside(namespace).items()}

    def missing_rows(self, frame: pd.DataFrame) -> dict[str, Bools]:
        """Where each column is missing, but for those that the formula fills in itself."""
        names = [name for e in self.expressions if not e.fills_missing for name in e.columns]
        return {name: frame[name].isna().to_numpy() for name in names}


def with_outside_arrays(formula: str, data: pd.DataFrame, namespace: Mapping[str, Any]) -> pd.DataFrame:
    """The columns that a formula uses, counting the caller's arrays that have one value a row."""
    parsed = ParsedFormula(formula, data.columns)
    frame = select_columns(data, [name for e in parsed.expressions for name in e.columns])
    for name, value in parsed.outside(namespace).items():
        if isinstance(value, pd.Series | np.ndarray | list) and np.shape(value) == (len(data),):
            frame[name] = align(value, data.index, repr(name))
    return frame


class Design(Persistent):
    """Builds a formula's covariates. ``frame`` holds the sample's raw columns, one row for each row used.

    patsy's own description cannot be pickled, so it is learnt again from ``frame`` after loading.
    """

    def __init__(self, formula: str, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> None:
        self.formula = formula
        self.frame = tidy_frame(frame)
        self.parsed = ParsedFormula(formula, frame.columns)
        self._outside = self.parsed.outside(namespace)
        self._stored: dict[str, tuple[Any, bytes | None]] = {}

    @cached_property
    def variables(self) -> list[str]:
        """The raw columns that the covariates are built from."""
        return list(dict.fromkeys(name for e in self.parsed.covariates.values() for name in e.columns))

    @cached_property
    def info(self) -> patsy.DesignInfo:
        """patsy's description of the covariates: columns, terms, levels and learnt transforms."""
        factors = {code: self._factor(expression) for code, expression in self.parsed.covariates.items()}
        terms = [patsy.Term([factors[f.code] for f in t.factors]) for t in self.parsed.terms.rhs_termlist]
        if not terms:
            raise ValueError("The formula has no covariate and no intercept. Add one.")
        (info,) = patsy.design_matrix_builders([terms], lambda: iter([self.frame]), self._environment())
        check_parameter_count(len(info.column_names))
        return info

    def _factor(self, expression: Expression) -> _Factor:
        bare, code = expression.bare_column, expression.code
        for name in expression.columns:
            column = self.frame[name]
            if name == bare:
                refuse_time(column, repr(name))
                refuse_numbers_as_text(column, repr(name))
                if column.dtype == "category" and column.nunique() > _MANY_LEVELS:
                    refuse_numbers_as_text(column.astype(object), repr(name))
            if name in expression.labels or (
                name == bare and (is_text(column) or column.dtype == "category")
            ):
                check_parameter_count(column.nunique(), f"With a dummy for each level of {name!r}, the model")
        if bare is not None and self.frame[bare].dtype == bool:
            code = f"1.0 * {code}"  # the same column and name as a 0/1 dummy
        return _Factor(expression, code)

    def _environment(self) -> patsy.EvalEnvironment:
        for name, packed in list(self._stored.items()):
            if not can_unpack(packed):
                raise ValueError(
                    f"The formula uses {name!r}, which could not be saved for this Python. Pass the design "
                    "matrix as an array in place of a table of new rows."
                )
            self._outside[name] = unpack(packed)
            del self._stored[name]
        return patsy.EvalEnvironment([self._outside])

    def outcome(self, frame: pd.DataFrame | None = None) -> pd.Series:
        """The left side, on the sample or on other values of its columns."""
        expression, frame = self.parsed.outcome, self.frame if frame is None else frame
        factor, state = _Factor(expression, expression.code), dict[str, Any]()
        for sweep in range(factor.memorize_passes_needed(state, self._environment())):
            factor.memorize_chunk(state, sweep, self.frame)
            factor.memorize_finish(state, sweep)
        return align(factor.eval(state, frame), frame.index, "The outcome").rename(expression.text)

    def outcome_column(self) -> pd.Series:
        """The one data column that the left side is built from, as floats."""
        names = list(dict.fromkeys(self.parsed.outcome.columns))
        if len(names) != 1:
            raise ValueError(
                f"resolution= is in the units of the one data column left of '~', but "
                f"{self.parsed.outcome.text!r} uses {' and '.join(map(repr, names)) or 'none'}. Make the "
                "recorded time a column of its own, or give the low end of each row's range as lower=."
            )
        return pd.Series(as_floats(self.frame[names[0]], repr(names[0])), name=names[0], copy=True)

    def outcome_less(self, amount: float | Floats) -> Floats:
        """The left side at its column's values less ``amount``."""
        column, text = self.outcome_column(), self.parsed.outcome.text
        recorded = column.to_numpy()

        def at(values: Floats) -> Floats:
            return as_floats(self.outcome(pd.DataFrame({column.name: values})), repr(text))

        shifted = subtract(recorded, amount)
        own, lowered = at(recorded), at(shifted)
        if (undefined := np.isnan(lowered) & (shifted < 0)).any():
            lowered = at(np.where(undefined, 0.0, shifted))
        falls = np.any(np.diff(own[np.argsort(recorded)]) < 0) or not np.all(lowered <= own)
        if falls or (np.all(lowered == own) and np.all(shifted < recorded)):
            raise ValueError(
                f"resolution= needs a left side that rises with {column.name!r} through each recorded "
                f"period, as np.log({column.name}) does; {text!r} does not. Change it, or give the low end "
                "of each row's range as lower=."
            )
        return lowered

    def matrix(self, data: Any = None) -> Floats:
        """The right side, on the sample or on new rows."""
        frame = self.frame if data is None else self._new_rows(data)
        if not self.variables and self.info.column_names == ["Intercept"]:
            return np.ones((len(frame), 1))
        try:
            (matrix,) = patsy.build_design_matrices([self.info], frame, NA_action=_KEEP_NAN)
        except patsy.PatsyError as error:
            raise ValueError(f"Could not build the covariates: {error}") from None
        if lost := len(frame) - len(matrix):
            raise ValueError(
                f"A categorical term of {self.formula!r} has no level for {count_rows(lost)}, as when values "
                "lie outside the bins of pd.cut. Widen the bins, or drop those rows."
            )
        return np.asarray(matrix, dtype=float)

    def _new_rows(self, data: Any) -> pd.DataFrame:
        data = as_frame(data)
        if absent := [name for name in self.variables if name not in data.columns]:
            raise ValueError(f"The new rows lack {', '.join(map(repr, absent))}, which the formula uses.")
        frame = tidy_frame(select_columns(data, self.variables))
        for name in self.variables:
            if self.frame[name].dtype.kind in "fiub":
                refuse_numbers_as_text(frame[name], repr(name))
            if frame[name].dtype == "category" or self.frame[name].dtype == "category":
                frame[name] = frame[name].astype(object)  # patsy wants a categorical's levels to be identical
            if frame[name].isna().any() and not self.frame[name].isna().any():
                raise ValueError(
                    f"{name!r} is missing in {count_rows(frame[name].isna().sum())} of the new data. "
                    "Fill or drop them."
                )
        return frame

    def columns_of(self, variable: str) -> list[int]:
        """The design columns that are built on a raw column."""
        return [
            k
            for term, span in self.info.term_slices.items()
            if any(variable in factor.expression.columns for factor in term.factors)
            for k in range(span.start, span.stop)
        ]

    def coding(self, name: str) -> tuple[patsy.Term, list[Any], Floats]:
        """A categorical term, its levels, and each level's values in the term's columns."""
        infos = self.info.factor_infos
        terms = {
            term.name(): term
            for term in self.info.terms
            if len(term.factors) == 1 and infos[term.factors[0]].type == "categorical"
        }
        for spelling, term in terms.items():
            if "".join(spelling.split()) == "".join(quote_backticks(str(name)).split()):
                (factor,), (subterm,) = term.factors, self.info.term_codings[term]
                return term, list(infos[factor].categories), subterm.contrast_matrices[factor].matrix
        raise ValueError(
            f"{name!r} is not a categorical term of the formula on its own. Those are {list(terms)}; wrap a "
            "numeric code in C() to make it one."
        )

    def _state(self) -> dict[str, Any]:
        # patsy's own transforms would be stored as bytecode, which only this Python could run.
        built_in = self.parsed.outside({})
        own = {k: v for k, v in self._outside.items() if k not in built_in or v is not built_in[k]}
        stored = {name: pack(value) for name, value in own.items()}
        return {"formula": self.formula, "frame": self.frame, "outside": self._stored | stored}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> "Design":
        design = cls(state["formula"], state["frame"], {})
        design._stored = dict(state["outside"])
        return design
