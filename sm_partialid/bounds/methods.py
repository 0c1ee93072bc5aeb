"""The methods for sets, by name. Each is one folder, whose ``method.py`` gives a ``Method``."""

from sm_partialid.bounds.completion.method import COMPLETION
from sm_partialid.bounds.exact.method import EXACT
from sm_partialid.bounds.profile.method import PROFILE

METHODS = {"exact": EXACT, "profile": PROFILE, "completion": COMPLETION}
