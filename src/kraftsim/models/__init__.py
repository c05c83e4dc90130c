"""The units. Each name in `__all__` is also a `type` in case files."""

from kraftsim.models.feeds import LimeFeed, LiquorFeed
from kraftsim.models.slaker import Causticizer, Slaker

__all__ = ["Causticizer", "LimeFeed", "LiquorFeed", "Slaker"]
