"""The options that every summary takes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Integral
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Style:
    """How a table is to be shown. The manual's page on tables explains each option."""

    caption: str | None = None
    label: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    stars: bool = False
    exp: bool = False
    digits: int | None = None
    notes: bool | Sequence[str] = True

    def updated(self, options: Mapping[str, Any]) -> "Style":
        """This style with some options changed. Labels add to those already given."""
        known = [option.name for option in fields(self)]
        if unknown := [name for name in options if name not in known]:
            raise TypeError(
                f"Got an unexpected keyword argument {unknown[0]!r}. Every table takes {', '.join(known)}."
            )
        checked = {name: _checked(name, value) for name, value in options.items() if value is not None}
        checked["labels"] = {**self.labels, **checked.get("labels", {})}
        return replace(self, **checked)


def _checked(name: str, value: Any) -> Any:
    is_flag = isinstance(value, bool | np.bool_)
    if name in ("stars", "exp", "notes") and is_flag:
        return bool(value)
    if name == "caption" and isinstance(value, str):
        return value
    if name == "label" and isinstance(value, str) and re.fullmatch(r"(?:(?![\\{}%#~^$&])[ -~])+", value):
        return value
    if name == "labels" and hasattr(value, "items"):
        return {str(key): str(label) for key, label in value.items()}
    if name == "digits" and isinstance(value, Integral) and not is_flag and 0 <= int(value) <= 12:
        return int(value)
    if name == "notes" and isinstance(value, str | list | tuple):
        return [value] if isinstance(value, str) else [str(note) for note in value]
    wanted = {
        "caption": "text",
        "label": 'a key for LaTeX\'s \\ref, such as "tab:main" (labels= renames rows)',
        "labels": 'a dict from names to labels, such as {"ui[T.yes]": "Claimed insurance"}',
        "digits": "a whole number from 0 to 12",
        "notes": "True, False, or your own notes as text or a list",
    }
    raise ValueError(f"{name} must be {wanted.get(name, 'True or False')}; got {value!r}.")
