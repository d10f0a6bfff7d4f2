"""What the site file's tables share."""

from spanlife.core.settings import Positive, Table

__all__ = ["Positive", "Table"]
