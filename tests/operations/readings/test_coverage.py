"""Slow tables and dead thermometers."""

import numpy as np
import pytest

from spanlife.ledger.intake import import_frames
from spanlife.operations.fleet import assess_bridges
from spanlife.operations.readings import jobs, recounting
from support.ledger import HOUR, MINUTE, MONDAY, SECOND, cut, every, frame, site, site_of, trucks
from support.numbers import about
from support.readings import Listening, damage_of

STRAIN = trucks(300)
GAUGES = {"g1": {"unit": "microstrain", "rate_hz": 100}, "t": {"unit": "degC", "rate_hz": 1}}
DETAIL = {"gauge": "g1", "temperature": {"gauge": "t", "microstrain_per_degc": 12}}
COMPENSATED = site_of(GAUGES, {"weld": DETAIL | {"curve": "en1993:71", "overload_mpa": 150}})


@pytest.mark.parametrize("gauge", [{}, {"rate_hz": None}])
def test_one_minute_means_hide_no_outage(tmp_path, gauge):
    minute = trucks(60)
    with Listening(tmp_path, site(gauge)) as service:
        for number in range(120):
            at_ns = MONDAY + number * MINUTE
            fast = [frame(minute, at_ns)] * (number < 6 or number >= 115)
            service.now_ns = at_ns + MINUTE
            service.send([*fast, frame([minute.mean()], at_ns, 1 / 60)])
            if number == 100:
                assert [alert.kind for alert in service.found("silence")] == ["silence"]
        assert service.measured().coverage == about(11 / 120, abs=1e-3)
        assert service.counts() == (66_000 + 109, 0, 0, 11)
        assert next(assess_bridges(service)).damage.total == damage_of(np.tile(minute, 120), 0.05)
        with service.record("north", "weld") as record:
            ((start_ns, end_ns),) = record.gaps()
        assert end_ns - start_ns == about(109 * MINUTE, abs=SECOND)
        assert service.found("gauge-fault") == []


def test_a_slow_table_neither_arms_nor_disarms_a_triggered_logger(tmp_path):
    trains = [frame(trucks(10), MONDAY + hour * HOUR) for hour in (0, 1, 2, 8)]
    means = frame(np.full(480, -700.0), MONDAY + 30 * SECOND, 1 / 60)
    with Listening(tmp_path, site({"triggered": True, "longest_quiet_s": 7200})) as service:
        service.send([means, *trains])
        assert service.measured().coverage == about(0.25, abs=1e-3)


@pytest.mark.parametrize("gauge", [{}, {"rate_hz": 1 / 60}])
@pytest.mark.parametrize("before_ns", [SECOND, SECOND // 100])
def test_a_slow_sentinel_just_before_the_hour_takes_no_usable_time(tmp_path, gauge, before_ns):
    with Listening(tmp_path, site(gauge)) as service:
        service.send([frame([-9999], MONDAY - before_ns, 1 / 60), frame([1, 2, 3, 4])])
        service.settle()
        assert 0 < service.measured().usable_ns <= 4 * SECOND // 100


@pytest.mark.parametrize("death", ["silent", np.nan, -9999.0, 0.0])
def test_strain_goes_on_at_the_last_temperature(tmp_path, death):
    strain = STRAIN.copy()
    strain[25_000:25_200] += 900 * np.hanning(200)
    temperature = np.full(300, 15.0)
    temperature[60:] = np.nan if death == "silent" else death
    slow = cut(temperature, every(1, 300), rate_hz=1, gauges=["t"])
    with Listening(tmp_path, COMPENSATED) as service:
        for second, one in enumerate(cut(strain, every(100, len(strain)))):
            service.send([one, slow[second]][: 1 if death == "silent" and second >= 60 else 2])
        service.settle()
        total = service.measured()
        assert (total.samples, total.damage, total.coverage) == (30_000, damage_of(strain), 1)
        assert len(service.found("overload")) == 1
        (alert,) = service.found("silence")
        assert "thermometer, gauge t" in alert.finding.summary
        recounting.recount(service, "north", who="Ada")
        assert service.measured().damage == damage_of(strain)
        service.send(
            [
                frame([15.0], MONDAY + 300 * SECOND, 1, ["t"]),
                frame(STRAIN[:40], MONDAY + 300 * SECOND),
            ]
        )
        service.flush()
        service.settle()
        assert service.found("silence") == []


@pytest.mark.parametrize("dead_from_the_start", [False, True])
def test_temperatures_that_come_late_are_counted_in(tmp_path, dead_from_the_start):
    temperature = 15 + 0.05 * np.arange(301)
    warmed = STRAIN + 12 * temperature[(np.arange(30_000) + 50) // 100]
    known = 0 if dead_from_the_start else 30
    early, late = (
        cut(temperature, [bounds], rate_hz=1, gauges=["t"]) for bounds in ((0, known), (known, 301))
    )
    with Listening(tmp_path, COMPENSATED) as service:
        import_frames(service, "north", [*early, frame(warmed)])
        assert service.measured().samples == 30_000
        assert service.measured().damage != damage_of(STRAIN, 1e-4)
        import_frames(service, "north", late)
        jobs.finish(service, "north")
        assert service.measured().damage == damage_of(STRAIN, 1e-7)
        assert service.found("silence") == []
