"""The one way out: tables and figures, made from plain values."""
