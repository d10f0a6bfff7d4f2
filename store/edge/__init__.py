"""The tables of edge devices, at both ends."""
