"""Every kind of result takes the options for a paper. The saved files give one of each without a fit."""

import inspect
from pathlib import Path

import pytest
from typesetting import typeset

from sm_partialid._results import BaseResults

SAVED = sorted((Path(__file__).parents[1] / "product/saved/0.1.0").glob("*.pkl"))


def descendants(cls):
    return [kind for child in cls.__subclasses__() for kind in (child, *descendants(child))]


def test_every_summary_has_room_for_the_options():
    owners = [kind for kind in descendants(BaseResults) if "summary" in vars(kind)]
    assert len(owners) >= 8
    assert [kind for kind in owners if "options" not in inspect.signature(kind.summary).parameters] == []


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_every_summary_obeys_them_and_compiles(tmp_path):
    tables = []
    for path in SAVED:
        labels = dict.fromkeys(["x", "Total", "Welfare gain"], "Renamed")
        has_ratios = path.stem not in ("decomposition", "welfare")
        summary = BaseResults.load(path).summary(labels=labels, stars=True, exp=has_ratios)
        tables.append(summary.as_latex(caption="Mine", label=f"tab:{path.stem}"))
        assert r"\caption{Mine}" in tables[-1] and "Renamed &" in tables[-1], path.stem
        assert ("exp(coef)" in tables[-1]) == has_ratios, path.stem
    typeset("\\clearpage\n".join(tables), tmp_path)
