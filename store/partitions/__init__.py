"""The tables that only a cluster has."""
