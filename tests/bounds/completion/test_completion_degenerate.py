"""Tiny and lopsided samples: every end is a number or infinite, in order, and no kernel reads out of
bounds."""

import numpy as np
import pytest
from completion_twins import model_of, spells

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")

BASE = spells(60)
SAMPLES = {
    "five rows": BASE[:5].assign(d=[0, 1, 0, 1, 1], event=[1, 1, 1, 0, 1]),
    "one completed spell": BASE.assign(event=BASE.index == 3),
    "one duration": BASE.assign(time=2.0),
    "a perfect fit": BASE.assign(time=np.exp(BASE["x"])),
    "one treated row": BASE.assign(d=1 * (BASE.index == 0)),
    "an outlier": BASE.assign(time=BASE["time"].mask(BASE.index == 0, 1e12)),
    "no treated spell ends": BASE.assign(event=BASE["d"] == 0),
}
MODELS = [
    ("median", {}),
    ("median", {"lower": -np.inf, "independent": "closed"}),
    ("hazard", {"right": "0 + d + x"}),
    ("hazard", {"frailty": "gamma", "groups": "firm"}),
    ("hazard", {"baseline": "step", "breaks": [1e-9], "lower": "time / 2"}),
]


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize(("kind", "options"), MODELS)
def test_ends_are_in_order(sample, kind, options):
    result = model_of(kind, SAMPLES[sample], **options).fit(method="completion", exit_ratio=1.5)
    (low, high), (lower, upper) = result.identified_set("d").iloc[0], result.conf_set(0.1, "d").iloc[0]
    assert lower <= low <= high + 1e-3 * (1 + abs(high)) and high <= upper
