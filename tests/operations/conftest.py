import pytest


@pytest.fixture(autouse=True)
def both_ways(way):
    """Every test here runs as a command does, and as the service does."""
