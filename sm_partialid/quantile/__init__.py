"""Censored quantile regression and the Machado-Mata decomposition."""

from sm_partialid.quantile.decomposition.results import DecompositionResults
from sm_partialid.quantile.distributions.fitted import FittedDistribution
from sm_partialid.quantile.model import CensoredQuantReg
from sm_partialid.quantile.process import QuantileProcessResults
from sm_partialid.quantile.results import CensoredQuantRegResults

__all__ = [
    "CensoredQuantReg",
    "CensoredQuantRegResults",
    "DecompositionResults",
    "FittedDistribution",
    "QuantileProcessResults",
]
