"""Agreement with stored output of R's survreg and of lifelines (reference/make_peer_fits.py)."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sm_partialid import GenGammaAFT

PEERS = json.loads((Path(__file__).parent / "reference" / "peer_fits.json").read_text())


@pytest.mark.parametrize(
    ("name", "options", "cov_type"),
    [
        ("weibull", {}, None),
        ("rounded", {"distribution": "lognormal", "resolution": 1}, None),
        ("counts", {"weights": "1 + married"}, "nonrobust"),
        ("robust", {}, "robust"),
        ("cluster", {"groups": "tserved"}, None),
    ],
)
def test_survreg(recid, name, options, cov_type):
    options = {"distribution": "weibull"} | options
    model = GenGammaAFT.from_formula("durat ~ priors + alcohol + age", recid, status="event", **options)
    res = model.fit(cov_type=cov_type)
    # R leaves out the small-sample factor that Stata and statsmodels apply.
    units = {"robust": len(recid), "cluster": recid["tserved"].nunique()}.get(name, np.inf)
    assert_allclose(res.llf, PEERS[name]["llf"], atol=1e-5, rtol=0)
    assert_allclose(res.params, PEERS[name]["params"], rtol=1e-6)
    assert_allclose(res.bse * np.sqrt(1 - 1 / units), PEERS[name]["bse"], rtol=1e-5)


def test_generalised_gamma_agrees_with_lifelines(recid):
    res = GenGammaAFT.from_formula("durat ~ priors + alcohol + I(age / 120)", recid, status="event").fit()
    assert_allclose(res.llf, PEERS["lifelines"]["llf"], atol=1e-5, rtol=0)
    assert_allclose(res.params, PEERS["lifelines"]["params"], atol=1e-4)
