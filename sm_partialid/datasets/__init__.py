"""Simulation designs."""

from sm_partialid.datasets.designs import MedianDesign, MPHDesign, median_design, mph_design
from sm_partialid.datasets.surveys import displaced_worker_surveys, screening_surveys

__all__ = [
    "MPHDesign",
    "MedianDesign",
    "displaced_worker_surveys",
    "median_design",
    "mph_design",
    "screening_surveys",
]
