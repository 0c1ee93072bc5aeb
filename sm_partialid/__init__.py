"""Censored durations for statsmodels."""

from sm_partialid.duration.aft import GenGammaAFT
from sm_partialid.duration.mph import MixedPropHazard

__version__ = "0.1.0"

__all__ = [
    "GenGammaAFT",
    "MixedPropHazard",
]
