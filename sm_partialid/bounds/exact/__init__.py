"""The exact test: moments of ranks, whose law is known whatever the censoring."""
