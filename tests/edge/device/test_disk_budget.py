"""The disk budget drops only what the centre has confirmed, and warns before it is spent."""

import numpy as np

from spanlife.alerts.kinds import AlertKind, Severity
from spanlife.operations import verify
from support.edge import Pair
from support.ledger import HOUR, MONDAY, MPA_PER_MICROSTRAIN, feed, frame, one_pass, site
from support.numbers import about

NOISY = site({"screening": False, "rate_hz": 2})
HOURS = np.random.default_rng(0).normal(0, 100, (60, 7200))
"""Each takes about 45 kB as a block."""


def measure(pair, hours):
    for hour in hours:
        feed(pair.device, [frame(HOURS[hour], MONDAY + hour * HOUR, rate_hz=2)])
        pair.device.flush()
        pair.run(10, 5)


def used_mb(ledger):
    with ledger.reading() as store:
        return store.disk_usage.used_bytes() / 1e6


def assert_centre_has_all(pair):
    pair.settle()
    assert pair.total().samples == HOURS.size
    assert pair.total().damage == about(one_pass(HOURS.ravel() * MPA_PER_MICROSTRAIN))


def test_confirmed_hours_make_way_and_the_device_says_so(tmp_path):
    with Pair(tmp_path, NOISY, disk_mb=2) as pair:
        measure(pair, range(60))
        assert_centre_has_all(pair)
        assert used_mb(pair.device) < 2
        assert pair.alerts(AlertKind.DEVICE) == []
        with pair.device.record("north", "weld") as record:
            total, actions = (
                record.total(),
                {entry.action for entry in record.bridge_store.audit.of_detail("weld")},
            )
            assert verify.disagreements(record) == []
        assert "edge-dropped" in actions and total == pair.device.total("north", "weld")
        kept = HOURS[(total.first_ns - MONDAY) // HOUR :].ravel()
        assert 10 * 7200 < total.samples == len(kept) < HOURS.size
        assert total.damage == about(one_pass(kept * MPA_PER_MICROSTRAIN))

        pair.start_centre(new_disk=True)
        pair.settle()
        with pair.device.reading() as store:
            assert any("except for hours" in entry.why for entry in store.audit.entries())


def test_unconfirmed_hours_stay_and_the_warning_comes_before_the_budget_is_spent(tmp_path):
    with Pair(tmp_path, NOISY, disk_mb=2) as pair:
        pair.linked, hours = False, iter(range(60))
        while not pair.alerts(AlertKind.DEVICE, pair.device):
            measure(pair, [next(hours)])
        assert used_mb(pair.device) < 2
        assert pair.alerts(AlertKind.DEVICE, pair.device)[0].finding.severity is Severity.WARNING
        measure(pair, hours)
        assert pair.device.total("north", "weld").samples == HOURS.size
        pair.linked = True
        pair.run(1)
        assert pair.alerts(AlertKind.DEVICE)[0].finding.severity is Severity.CRITICAL
        assert_centre_has_all(pair)
        pair.run(30, 5)
        assert used_mb(pair.device) < 2
        assert pair.alerts(AlertKind.DEVICE) == pair.alerts(AlertKind.DEVICE, pair.device) == []
