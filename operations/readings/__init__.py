"""Correct a bridge's readings, count its past again from the archive, and look after both."""
