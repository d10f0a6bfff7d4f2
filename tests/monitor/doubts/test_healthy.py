"""`benchmarks/doubts.py` tries a thousand details. These are a few of each kind."""

import pytest

from support.healthy import Bridge


@pytest.mark.parametrize("kind", ["road", "rail"])
@pytest.mark.parametrize("busy", [0, 1])
@pytest.mark.parametrize("triggered", [False, True])
def test_a_healthy_bridge_has_no_doubt_after_a_month(kind, busy, triggered):
    assert not any(Bridge(7, kind, busy, triggered).doubts())


def test_the_simulation_can_show_a_doubt():
    bridge = Bridge(7, "rail", 1, False)
    bridge.days[20:] = [(*rest, 0.3 * weights) for *rest, weights in bridge.days[20:]]
    del bridge.gauges[1:]
    assert [doubt.kind for doubt in bridge.doubts()[0]] == ["loose"]
