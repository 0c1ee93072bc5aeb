"""Which parameters of different fits are one row, and which rows ``cols`` asks for."""

import re
from collections.abc import Iterable
from numbers import Integral
from typing import Any

from sm_partialid._data.options import check_names
from sm_partialid._display.names import term_of, unquoted
from sm_partialid.comparison.entries import INTERCEPT, Fit


def shared_name(name: Any) -> str:
    """One spelling for what arrays, formulas and libraries name differently."""
    return INTERCEPT if name == "const" else str(name).replace("[T.True]", "")


def _key(name: str) -> str:
    """The same for every way to quote a column or to space a formula."""
    return re.sub(r"\s*([^\w\s])\s*", r"\1", unquoted(name).replace('"', "'"))


def with_shared_spelling(fits: list[Fit]) -> list[Fit]:
    """The fits, each parameter under the spelling in which it first appears."""
    first: dict[str, str] = {}
    for name in (name for fit in fits for name in fit.names):
        first.setdefault(_key(name), name)

    def respelled(fit: Fit) -> Fit:
        names = {name: first[_key(name)] for name in fit.names}
        if len(set(names.values())) < len(names):  # two of its own columns differ only in spacing
            return fit
        return fit._replace(names=list(names.values()), covariates=[names[name] for name in fit.covariates])

    return [respelled(fit) for fit in fits]


def row_order(fits: list[Fit]) -> list[str]:
    """Covariates as they first appear, then the intercept, then each model's own parameters."""
    covariates = [name for fit in fits for name in fit.covariates]
    everything = [name for fit in fits for name in fit.names]
    return [name for name in dict.fromkeys([*covariates, INTERCEPT, *everything]) if name in everything]


def chosen(cols: Any, names: list[str]) -> list[str]:
    """The rows for parameters, positions or terms, such as ``C(region)`` for all of its dummies."""
    asked = [cols] if isinstance(cols, str | Integral) or not isinstance(cols, Iterable) else cols
    rows = [name for item in asked for name in _matches(item, names)]
    if not rows:
        raise ValueError("cols is empty. Name at least one parameter, or leave it out.")
    return list(dict.fromkeys(rows))


def _matches(item: Any, names: list[str]) -> list[str]:
    if not isinstance(item, str) or item in names:
        return check_names([item], names)
    key = _key(shared_name(item))
    # A term may also go by its column alone: "region" for C(region, Sum).
    term = re.compile(rf"{re.escape(key)}|C\({re.escape(key)}(?:,[^:]*)?\)")
    same = [name for name in names if _key(name) == key]
    return same or [name for name in names if term.fullmatch(term_of(_key(name)))] or check_names(item, names)
