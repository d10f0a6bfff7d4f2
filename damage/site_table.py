"""Two names that the release made public here. They live in `spanlife.core.settings`."""

from spanlife.core.settings import Positive, Table

__all__ = ["Positive", "Table"]
