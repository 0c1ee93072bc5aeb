"""The papers' profiled bootstrap test."""
