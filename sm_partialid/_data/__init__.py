"""The one way in for all models: from the user's table to checked float arrays."""

from sm_partialid._data.model import CensoredModel

__all__ = ["CensoredModel"]
