"""Comparing figures. Ruff bans `pytest.approx` everywhere else."""

import pytest


def about(expected, rel=None, abs=None):
    """`pytest.approx` with only the tolerances that are given, or else one part in a million.

    By itself it also allows 1e-12, which for a damage near 1e-6 hides any `rel` under 1e-6.
    """
    if rel is None and abs is None:
        rel = 1e-6
    return pytest.approx(expected, rel=rel or 0, abs=abs or 0)  # noqa: TID251
