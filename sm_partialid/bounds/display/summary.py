"""The summary of a set-identified fit."""

from collections.abc import Sequence

import numpy as np

from sm_partialid._display.tables import Report, Table, number, percent
from sm_partialid._typing import Floats


def _cells(ends: Floats) -> list[str]:
    return ["empty", "empty"] if np.isnan(ends[0]) else [number(end) for end in ends]


def summary(
    title: str,
    facts: Sequence[tuple[str, str]],
    names: Sequence[str],
    point: tuple[tuple[str, str], Floats],
    bounds: Floats,
    sets: Floats,
    alpha: float,
    notes: Sequence[str],
) -> Report:
    """``point`` is a two-line heading and its column. ``bounds`` and ``sets`` have a row a name."""
    (heading, values), level = point, f"{percent(1 - alpha)} set"
    headers = [["", heading[0], "bounds", "bounds", level, level], ["", heading[1], *["lower", "upper"] * 2]]
    rows = [
        [name, number(value), *_cells(inner), *_cells(outer)]
        for name, value, inner, outer in zip(names, values, bounds, sets, strict=True)
    ]
    return Report(title, [Table.of_facts(facts), Table(rows, headers)], [note for note in notes if note])
