import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.data_too_large],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_proxy_for_loopback(monkeypatch):
    monkeypatch.setenv("no_proxy", ",".join(["127.0.0.1,localhost", os.getenv("no_proxy", "")]))


@pytest.fixture(params=["command", "service"])
def way(request, monkeypatch):
    """Runs a test twice: see `support.ways`."""
    from support.ways import AnyLedger

    monkeypatch.setattr(AnyLedger, "way", request.param)
    return request.param
