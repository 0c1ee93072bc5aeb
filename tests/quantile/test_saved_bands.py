"""Results that release 0.1.0 saved keep its bands and tests."""

import json
import runpy
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

REFERENCE = Path(__file__).parent / "reference"


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_bands_tests_parts_and_hazards_are_those_of_the_release():
    found = runpy.run_path(str(REFERENCE / "make_saved_bands.py"))["numbers"]()
    for name, expected in json.loads((REFERENCE / "saved_bands.json").read_text()).items():
        assert_allclose(found[name], expected, atol=1e-12, err_msg=name)
