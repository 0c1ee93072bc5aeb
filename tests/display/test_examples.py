"""Every script in examples/ runs, with few draws, and every table that it makes fits a page."""

import re
from pathlib import Path

import pytest
from typesetting import typeset

from sm_partialid import CensoredQuantReg, EndogCensoredMedian, EndogCensoredMPH
from sm_partialid._display.tables import Report

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.py"))


def make_cheap(monkeypatch):
    def cap(owner, name, cheaper):
        method = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **options: method(*a, **options | cheaper(options)))

    def few_draws(options):
        return {"n_boot": min(options.get("n_boot", 5), 5), "n_jobs": 1}

    def short_search(options):
        exact = {"n_boot": 39, "effort": 0.1}
        return {"exact": exact, "profile": {"n_boot": 39}}.get(options.get("method", "exact"), {})

    cap(CensoredQuantReg, "fit", few_draws)
    cap(CensoredQuantReg, "machado_mata", few_draws)
    cap(EndogCensoredMedian, "fit", short_search)
    cap(EndogCensoredMPH, "fit", short_search)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.stem)
def test_example_runs_and_its_tables_compile(script, tmp_path, monkeypatch):
    reports, as_text = [], Report.as_text
    monkeypatch.setattr(
        Report, "as_text", lambda self, **options: reports.append(self) or as_text(self, **options)
    )
    make_cheap(monkeypatch)
    monkeypatch.chdir(tmp_path)
    source = script.read_text("utf-8")
    exec(
        compile(re.sub(r"(?m)^RUNS = \d+", "RUNS = 1", source), str(script), "exec"), {"__name__": "__main__"}
    )

    for name in re.findall(r'"(\w+\.(?:png|tex))"', source):
        assert (tmp_path / name).stat().st_size
    tables = [path.read_text() for path in tmp_path.glob("*.tex")] or [
        report.as_latex() for report in reports
    ]
    assert tables or list(tmp_path.glob("*.png"))
    if tables:
        typeset("\\clearpage\n".join(tables), tmp_path, r"\usepackage{booktabs}")
