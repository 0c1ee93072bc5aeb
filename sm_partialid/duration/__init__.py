"""Parametric duration models."""
