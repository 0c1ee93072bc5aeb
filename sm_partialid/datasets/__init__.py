"""Simulation designs."""

from sm_partialid.datasets.surveys import displaced_worker_surveys, screening_surveys

__all__ = ["displaced_worker_surveys", "screening_surveys"]
