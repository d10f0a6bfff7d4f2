"""Whatever a clock and a link do, the accounts balance, and damage is right or an alert is open."""

from typing import NamedTuple

import numpy as np
import pytest

from spanlife.ingest.payloads import encode_binary
from spanlife.ledger.archiving import Due
from spanlife.ledger.transaction import BridgeTransaction
from spanlife.operations.readings import recounting, upkeep
from support.ledger import DAY, MONDAY, SECOND, frame, site, trucks
from support.readings import TOPIC, Listening, damage_of, json_frame, lines

RATE_HZ, SECONDS = 20, 120
PERIOD_NS = SECOND // RATE_HZ
SITE = site({"rate_hz": RATE_HZ})
STAMPS = ("exact", "exact", "late", "frames in whole seconds", "rows in whole seconds")
CLOCKS = (None, None, "back", "ahead", "back and forth", "ahead and back", "reset", "next year")


class Message(NamedTuple):
    payload: bytes
    readings: int
    made_ns: int


class Killed(BaseException):
    pass


def clock_errors_ns(random, count, length):
    """For each message. A step back lands in the record: one into a gap is just late data."""
    errors_ns, fault = np.zeros(count, np.int64), CLOCKS[random.integers(len(CLOCKS))]
    start = int(random.integers(count // 3, count // 2))
    end = start + int(random.integers(3, count // 4)) if fault and " and " in fault else count
    size_ns = round(random.uniform(1.6, 0.9 * start * length / RATE_HZ) * SECOND)
    steps_ns = {"back": -size_ns, "ahead": size_ns, "reset": -MONDAY, "next": 365 * DAY}
    errors_ns[start:end] = steps_ns[fault.split()[0]] if fault else 0
    return errors_ns, fault


def messages(random, strain):
    stamps, length = STAMPS[random.integers(len(STAMPS))], int(random.choice([7, 20, 32, 50]))
    errors_ns, fault = clock_errors_ns(random, -(-len(strain) // length), length)
    made = []
    for start, error_ns in zip(range(0, len(strain), length), errors_ns.tolist(), strict=True):
        values, true_ns = strain[start : start + length], MONDAY + start * PERIOD_NS
        times_ns = true_ns + error_ns + np.arange(len(values)) * PERIOD_NS
        if stamps == "rows in whole seconds":
            (payload,) = lines(values, times_ns // SECOND * SECOND, length)
        elif stamps == "frames in whole seconds":
            payload = json_frame(values, times_ns[0] // SECOND * SECOND)
        else:
            late_ns = int(random.integers(30_000_000)) * (stamps == "late")
            payload = encode_binary(frame(values, int(times_ns[0]) + late_ns, RATE_HZ))
        made.append(Message(payload, len(values), true_ns + len(values) * PERIOD_NS))
    return made, stamps, fault


def over_a_bad_link(random, made):
    """With repeats, and perhaps with disorder."""
    sent, is_disordered = list(made), random.random() < 0.4
    for _ in range(3 * is_disordered):
        at = int(random.integers(len(sent) - 1))
        sent.insert(at + int(random.integers(1, 8)), sent.pop(at))
    for at in sorted(random.integers(1, len(sent), random.integers(4)), reverse=True):
        sent[at:at] = sent[max(at - int(random.integers(1, 10)), 0) : at]
    return sent, is_disordered


def deliver_with_kills(random, folder, sent, monkeypatch):
    """A kill comes inside a commit, so the broker delivers its messages again."""

    def killed(*_):
        raise Killed

    now_ns = MONDAY
    for part in np.array_split(np.arange(len(sent)), 3):
        with Listening(folder, SITE, now_ns) as service:
            for batch in np.array_split(part, max(len(part) // 3, 1)):
                service.now_ns = now_ns = max(now_ns, *(sent[at].made_ns for at in batch))
                service.send(sent[at].payload for at in batch)
                if random.random() < 0.05:
                    service.flush()
                    upkeep.archive(service, Due.ALL)
            if following := sent[part[-1] + 1 :][:5]:
                with monkeypatch.context() as patch, pytest.raises(Killed):
                    patch.setattr(BridgeTransaction, "details_due", killed)
                    service.deliver(*((TOPIC, one.payload) for one in following))
    return now_ns


@pytest.mark.parametrize("seed", range(30))
def test_the_accounts_balance_and_the_damage_is_right_or_told_of(tmp_path, monkeypatch, seed):
    random, strain = np.random.default_rng(seed), trucks(SECONDS, seed, RATE_HZ)
    made, stamps, fault = messages(random, strain)
    sent, is_disordered = over_a_bad_link(random, made)
    now_ns = deliver_with_kills(random, tmp_path, sent, monkeypatch)
    case = stamps, fault, is_disordered, made[0].readings
    with Listening(tmp_path, SITE, now_ns) as service:
        alerts, counts, total = service.about_readings(), service.counts(), service.measured()
        assert counts.received == sum(one.readings for one in sent), case
        # A reading on another clock may fall between two frames that the detail has joined.
        assert 0 <= counts.kept - total.samples <= 2 * len(alerts), case
        if not alerts:
            assert (total.samples, total.damage) == (len(strain), damage_of(strain)), case
        if not fault and (stamps == "exact" or not is_disordered):
            assert alerts == [], case
        assert recounting.recount(service, "north", who="Ada").lacking == {}, case
        assert (service.measured(), service.counts()) == (total, counts), case
