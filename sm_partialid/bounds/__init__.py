"""Confidence sets that hold under arbitrary censoring."""
