"""The Python expressions inside formulas and per-row arguments: which names they use, and their values."""

import ast
import difflib
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from sm_partialid._data.columns import align, refuse_numbers_as_text, refuse_time, tidy
from sm_partialid._typing import Bools

_FILLS_MISSING = re.compile(r"\b(fillna|isna|isnan|isnull|notna|notnull|nan_to_num)\b")
_SMALL_INTEGER = 5000  # its fifth power fits in 64 bits
_CALL_PREFIX = "_called_"
_DEFAULT_NAMES: dict[str, Any] = {"np": np} | {n: getattr(patsy.builtins, n) for n in patsy.builtins.__all__}


def quote_backticks(text: str) -> str:
    """Rewrite `a name` as Q("a name")."""
    return re.sub(r"`([^`]+)`", lambda match: f"Q({match[1]!r})", text)


class Expression(ast.NodeTransformer):
    """One expression, read against a table's column names.

    A name that is called is never a column, so a column ``C`` can stand beside ``C(g)``.
    ``code`` has such calls renamed, and :meth:`outside` supplies them.
    """

    def __init__(self, text: str, columns: Any) -> None:
        self.text = text
        # Python normalises accents in identifiers; a table's header may not be.
        self._known = {unicodedata.normalize("NFKC", c): c for c in columns if isinstance(c, str)}
        self.columns: list[str] = []
        self.names: list[str] = []
        self.labels: list[str] = []  # columns wrapped in C()
        self.compared: list[str] = []  # columns compared with a number
        try:
            tree = ast.parse(text.strip(), mode="eval").body
        except SyntaxError:
            raise self.unknown(text) from None
        self.bare_column = self._column_of(tree)
        self.code = ast.unparse(self.visit(tree))
        self.fills_missing = bool(_FILLS_MISSING.search(text))

    def _column_of(self, node: ast.AST) -> str | None:
        match node:
            case ast.Name(id=name) | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                return self._known.get(unicodedata.normalize("NFKC", name))
        return None

    def _use(self, column: str) -> ast.AST:
        self.columns.append(column)
        return ast.Call(ast.Name(self._outside_name("Q")), [ast.Constant(column)], [])

    def _outside_name(self, name: str) -> str:
        self.names.append(name)
        return _CALL_PREFIX + name if name in self._known else name

    def visit_Name(self, node: ast.Name) -> ast.AST:
        column = self._column_of(node)
        if column is None:
            self.names.append(node.id)
        elif column != node.id:
            return self._use(column)
        else:
            self.columns.append(column)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)
        if column := self._column_of(node):
            return self._use(column)
        name = node.func.id
        if name == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            raise self.unknown(str(node.args[0].value))
        if name == "C" and node.args and (column := self._column_of(node.args[0])):
            self.labels.append(column)
        return ast.Call(
            ast.Name(self._outside_name(name)),
            [self.visit(arg) for arg in node.args],
            [self.visit(keyword) for keyword in node.keywords],
        )

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        sides = [node.left, *node.comparators]
        if any(isinstance(side, ast.Constant) and isinstance(side.value, int | float) for side in sides):
            self.compared += filter(None, map(self._column_of, sides))
        return self.generic_visit(node)

    def inputs(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A tidy frame, guarded against two silent faults: "1" != 1, and integers that overflow in x ** 2."""
        for name in self.compared:
            if pd.api.types.infer_dtype(frame[name]) == "string":
                refuse_numbers_as_text(frame[name], repr(name))
        numbers = (name for name in self.columns if name not in (self.bare_column, *self.labels))
        large = [n for n in numbers if frame[n].dtype.kind == "i" and frame[n].abs().max() > _SMALL_INTEGER]
        return frame.astype(dict.fromkeys(large, float)) if large else frame

    def outside(self, namespace: Mapping[str, Any]) -> dict[str, Any]:
        """The functions, modules and constants that ``code`` takes from outside the table."""
        found = {}
        for name in self.names:
            shadowed = name in self._known
            for source in (namespace, _DEFAULT_NAMES):
                if name in source and (not shadowed or callable(source[name])):
                    found[_CALL_PREFIX + name if shadowed else name] = source[name]
                    break
        return found

    def unknown(self, name: str) -> ValueError:
        """The error for a name that is neither a column nor a variable."""
        if name in self._known.values():
            return ValueError(f"In a formula or an expression, write the column {name!r} as Q({name!r}).")
        close = difflib.get_close_matches(name, list(self._known.values()), n=1)
        mend = f"Did you mean {close[0]!r}?" if close else 'Write a name with spaces as Q("a name").'
        return ValueError(f"{name!r} is not a column of the data or a name defined where you called. {mend}")

    def explain(self, error: BaseException, frame: pd.DataFrame) -> ValueError:
        """Turn a failure to evaluate into an error that names its likely cause."""
        if isinstance(error, NameError):
            return self.unknown(error.name or self.text)
        for column in self.columns:
            refuse_time(frame[column], repr(column))
            refuse_numbers_as_text(frame[column], repr(column))
        return ValueError(f"Could not evaluate {self.text!r}: {type(error).__name__}: {error}")


def select_columns(data: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The named columns, each once, numbered from 0."""
    names = list(dict.fromkeys(names))
    for name in names:
        if np.sum(data.columns == name) > 1:
            raise ValueError(f"The data have several columns named {name!r}. Rename or drop all but one.")
    columns = {name: data[name].reset_index(drop=True) for name in names}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(data)), copy=False)


def tidy_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """Every column made tidy."""
    return pd.DataFrame({name: tidy(frame[name]) for name in frame}, index=frame.index, copy=False)


def per_row(
    value: Any, data: pd.DataFrame, namespace: Mapping[str, Any], name: str
) -> tuple[pd.Series, Bools]:
    """A per-row argument, numbered from 0, and the rows where it or a column that it uses is missing."""
    if not isinstance(value, str) or value in data.columns:
        is_column = isinstance(value, str)
        result = select_columns(data, [value])[value] if is_column else align(value, data.index, name)
        return result, result.isna().to_numpy()
    expression = Expression(quote_backticks(value), data.columns)
    frame = expression.inputs(tidy_frame(select_columns(data, expression.columns)))
    outside = {
        key: align(item, data.index, key) if isinstance(item, pd.Series) else item
        for key, item in expression.outside(namespace).items()
    }
    try:
        with np.errstate(all="ignore"):
            result = patsy.EvalEnvironment([outside, dict(frame.items())]).eval(expression.code)
    except Exception as error:
        raise expression.explain(error, frame) from error
    result = align(result, frame.index, name).rename(value)
    from_columns = expression.columns and not expression.fills_missing
    return result, (frame.isna().any(axis=1) if from_columns else result.isna()).to_numpy()
