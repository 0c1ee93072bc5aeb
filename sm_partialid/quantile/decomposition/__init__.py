"""The Machado-Mata decomposition."""

from sm_partialid.quantile.decomposition.results import DecompositionResults

__all__ = ["DecompositionResults"]
