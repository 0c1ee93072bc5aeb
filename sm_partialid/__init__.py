"""Censored durations for statsmodels."""

from sm_partialid.comparison import compare
from sm_partialid.duration.aft import GenGammaAFT
from sm_partialid.duration.mph import MixedPropHazard
from sm_partialid.quantile import CensoredQuantReg
from sm_partialid.welfare_gain import welfare

__version__ = "0.1.0"

__all__ = [
    "CensoredQuantReg",
    "GenGammaAFT",
    "MixedPropHazard",
    "compare",
    "welfare",
]
