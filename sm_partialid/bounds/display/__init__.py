"""Summaries and plots of sets, made from plain values."""
