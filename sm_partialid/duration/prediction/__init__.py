"""Survival, hazards and quantiles: as fitted, with their intervals, and with no model."""
