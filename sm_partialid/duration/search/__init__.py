"""Finding the maximum of a likelihood, and reading its shape there."""
