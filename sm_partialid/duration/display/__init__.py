"""Summaries and plots of the likelihood fits, from plain values."""
