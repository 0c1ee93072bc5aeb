"""Summaries and plots of quantile fits, made from plain values."""
