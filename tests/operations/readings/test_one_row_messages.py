"""Messages of one row are joined. That must give what taking them one by one gives."""

import json

import msgspec
import numpy as np
import pytest

from spanlife.ingest.payloads import encode_binary
from spanlife.ledger import live
from spanlife.ledger.readings.accounts import Accounts, Counts
from spanlife.ledger.readings.evidence import Evidence
from spanlife.operations.readings import upkeep
from support.ledger import DAY, HOUR, MONDAY, SECOND, frame, set_aside, site_of, sql, trucks
from support.readings import Listening, damage_of

RATE_HZ, PERIOD = 20, SECOND // 20
GAUGES = ("g1", "g2")
SITE = site_of(
    {gauge: {"unit": "microstrain", "rate_hz": RATE_HZ} for gauge in GAUGES},
    {gauge: {"gauge": gauge, "curve": "en1993:71"} for gauge in GAUGES},
)
FORMS = {
    "json": lambda gauge, ns, value: json.dumps({"t0": ns, "gauges": {gauge: [value]}}).encode(),
    "line": lambda gauge, ns, value: f"strain,gauge={gauge} value={value} {ns}".encode(),
    "binary": lambda gauge, ns, value: encode_binary(frame([value], ns, RATE_HZ, [gauge])),
}
MISHAPS = [
    *("redelivery", "step back", "pause", "coarse stamps", "jitter", "faster", "swap"),
    *("null", "future", "too old", "unknown gauge", "malformed", "long frame", "both gauges"),
]


def awkward_stream(seed, form, mishaps):
    """Two gauges in turn, with a quiet spell before each mishap."""
    random, sent, next_ns = np.random.default_rng(seed), [], MONDAY
    values = iter(trucks(200, seed, RATE_HZ).round(1).tolist())

    def send(rows, stamp=lambda ns: ns, step_ns=PERIOD):
        nonlocal next_ns
        for _ in range(rows):
            value = next(values)
            sent.extend(form(gauge, int(stamp(next_ns)), value) for gauge in GAUGES)
            next_ns += step_ns

    for mishap in [*mishaps, None]:
        send(random.integers(20, 70))
        match mishap:
            case "redelivery":
                sent += sent[-random.integers(1, 40) :]
            case "step back" | "pause":
                next_ns += int(random.integers(1, 15)) * PERIOD * (1 if mishap == "pause" else -1)
            case "coarse stamps":
                send(50, lambda ns: ns - ns % SECOND)
            case "jitter":
                send(15, lambda ns: ns + random.integers(0.8 * PERIOD))
            case "faster":
                send(15, step_ns=PERIOD // 4)
            case "swap":
                sent[-1], sent[-5] = sent[-5], sent[-1]
            case "null":
                sent[-9] = form("g2", next_ns - 5 * PERIOD, float("nan"))
            case "future" | "too old":
                by_ns = DAY + 2 * HOUR if mishap == "future" else -400 * DAY
                send(4, by_ns.__add__)
            case "unknown gauge":
                sent += [form("g9", next_ns + row * PERIOD, 1.0) for row in range(4)]
            case "malformed":
                sent.append(sent[-1][:-9] + b"}")
            case "long frame" | "both gauges":
                rows = 10 if mishap == "long frame" else 1
                both = [[next(values) for _ in range(rows)]] * 2
                sent.append(encode_binary(frame(both, next_ns, RATE_HZ, GAUGES)))
                next_ns += rows * PERIOD
    return sent


def outcome(folder, sent, per_commit):
    """All that is known of the readings, but for the numbers of their arrivals."""
    with Listening(folder, SITE) as service:
        service.send(sent, per_commit)
        totals = [service.measured(gauge) for gauge in GAUGES]
        with service.reading() as snapshot:
            store = snapshot.bridge("north")
            rows = [
                (gauge, int(ns), repr(value), raw.apart, raw.frame.rate_hz)
                for raw in Evidence(store).raw([(0, 2**62)], None)
                for gauge, values in zip(raw.frame.gauges, raw.frame.values.tolist(), strict=True)
                for ns, value in zip(raw.frame.times_ns(), values, strict=True)
            ]
            streams = {
                key: (msgspec.structs.astuple(one.cursor), one.lag_ns, one.frames_in_step)
                for key, one in Accounts(store).stored.streams.items()
            }
            incidents = sorted(
                (one.gauges, one.first_ns, one.last_ns, one.cause, one.readings)
                for one in store.incidents.newest_first()
            )
            counters = store.counters.all()
        known = {
            "totals": [(one.samples, one.usable_ns, f"{one.damage:.9e}") for one in totals],
            "accounts": [service.counts(gauge) for gauge in GAUGES],
            "rows in order of arrival": sorted(rows, key=lambda row: row[0]),
            "streams": streams,
            "incidents": incidents,
            "counters": counters,
            "set aside": [(one.cause, one.size) for one in set_aside(service)],
        }
        return known, len(sql(service, "SELECT id FROM spool"))


@pytest.mark.parametrize("seed", range(6))
def test_joined_rows_give_what_one_by_one_gives(tmp_path, monkeypatch, seed):
    mishaps = np.random.default_rng(seed // 3).permutation(MISHAPS)[seed % 3 :: 3]
    sent = awkward_stream(seed, list(FORMS.values())[(seed + seed // 3) % 3], mishaps)
    per_commit = 61 + 37 * (seed % 6)
    joined, frames = outcome(tmp_path / "joined", sent, per_commit)
    monkeypatch.setattr(live, "SHORTEST_RUN", len(sent) + 1)
    one_by_one, rows = outcome(tmp_path / "one by one", sent, per_commit)
    assert joined == one_by_one
    assert frames < rows


@pytest.mark.parametrize("is_archived", [False, True])
def test_a_redelivery_after_a_restart_is_repeated_however_the_batches_fall(tmp_path, is_archived):
    strain = trucks(30, rate_hz=RATE_HZ).round(1)
    strain[390] = np.nan
    sent = [FORMS["json"]("g1", MONDAY + at * PERIOD, v) for at, v in enumerate(strain.tolist())]
    with Listening(tmp_path, SITE) as service:
        service.send(sent[:400], 100)
        if is_archived:
            upkeep.archive_what_is_little(service)
    with Listening(tmp_path, SITE) as service:
        service.send(sent[250:], 67)
        assert service.counts() == Counts(kept=599, repeated=149)
        assert service.measured("g1").damage == damage_of(strain)
        assert service.about_readings() == []
        assert len(sql(service, "SELECT id FROM spool")) < 30
