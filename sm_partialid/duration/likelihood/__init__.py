"""The log-likelihood and its derivatives, on plain arrays."""
