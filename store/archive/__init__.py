"""The archive of raw readings."""
