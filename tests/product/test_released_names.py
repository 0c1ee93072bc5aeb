"""Every name that a release's manual offered imports from where it did."""

from importlib import import_module

import pytest

OFFERED = {
    "": "EndogCensoredMedian EndogCensoredMPH CensoredQuantReg MixedPropHazard GenGammaAFT compare welfare "
    "discretize quantile_identified_set mph_identified_set datasets",
    ".bounds.results": "BoundsResults",
    ".quantile": "CensoredQuantRegResults QuantileProcessResults DecompositionResults FittedDistribution",
    ".duration.mph": "MixedPropHazardResults",
    ".duration.aft": "GenGammaAFTResults",
    ".comparison": "Comparison",
    ".welfare_gain": "WelfareResults",
    ".datasets": "median_design mph_design displaced_worker_surveys screening_surveys MedianDesign MPHDesign",
    ".exceptions": "BoundaryWarning ConvergenceWarning CoverageWarning DisjointSetWarning EmptySetWarning "
    "IdentificationWarning",
}


@pytest.mark.parametrize("path", OFFERED)
def test_the_names_of_the_first_release(path):
    module = import_module(f"sm_partialid{path}")
    assert [name for name in OFFERED[path].split() if not hasattr(module, name)] == []
