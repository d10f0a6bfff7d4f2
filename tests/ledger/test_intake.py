import json

import pytest

from spanlife.operations.rejected import replay_all
from spanlife.store import rejected
from support.ledger import HOUR, MONDAY, site, site_of
from support.ways import AnyLedger

TOPIC = "spanlife/north/strain"


def message(**keys):
    return json.dumps({"t0": MONDAY, "rate_hz": 100, "gauges": {"g1": [1, 2, 3]}} | keys).encode()


def receive(ledger, *messages):
    ledger.deliver(*messages)
    with ledger.reading() as store:
        return store.rejected.listing()


@pytest.mark.parametrize(
    ("topic", "payload", "cause"),
    [
        (TOPIC, b"{not json", "malformed"),
        (TOPIC, message(gauges={"g1": ["a", {}]}), "malformed"),
        (TOPIC, b'{"gauges":' + b"[" * 5000 + b"]" * 5000 + b"}", "too-deep"),
        ("spanlife/south/strain", message(), "unknown-bridge"),
        (TOPIC, message(gauges={"g9": [1]}), "unknown-gauge"),
        (TOPIC, message(t0=MONDAY + 2 * HOUR), "future"),
        (TOPIC, message(t0="1990-01-01T00:00:00Z"), "too-old"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_unusable_message_is_set_aside_and_the_next_counts(
    tmp_path, caplog, topic, payload, cause
):
    with AnyLedger(site(), tmp_path, lambda: MONDAY) as ledger:
        (entry,) = receive(ledger, (topic, payload), (TOPIC, message()))
        total = ledger.total("north", "weld")
        with ledger.reading() as store:
            assert store.rejected.payload(entry.id) == payload
            assert store.counters.all()[f"rejected:{cause}"] == 1
    assert (entry.cause, total.samples, total.coverage) == (cause, 3, 1)
    assert entry.reason in caplog.text


def test_an_unknown_gauge_costs_no_known_one_and_is_replayed_once_the_site_is_mended(tmp_path):
    with AnyLedger(site(), tmp_path) as ledger:
        assert len(receive(ledger, (TOPIC, message(gauges={"g1": [1, 2], "g2": [3, 4]})))) == 1
        assert (ledger.total("north", "weld").samples, replay_all(ledger)) == (2, 0)
    gauges = {name: {"unit": "microstrain"} for name in ("g1", "g2")}
    details = {n: {"gauge": g, "curve": "en1993:71"} for n, g in (("weld", "g1"), ("new", "g2"))}
    with AnyLedger(site_of(gauges, details), tmp_path) as ledger:
        assert (replay_all(ledger), receive(ledger)) == (1, [])
        assert [total.samples for _, total in ledger.totals("north")] == [2, 2]


def test_a_frame_from_the_future_is_not_let_in_by_waiting(tmp_path):
    with AnyLedger(site(), tmp_path, lambda: MONDAY - 2 * HOUR) as ledger:
        # The logger goes on by our clock, so it was not ours that was wrong.
        receive(ledger, (TOPIC, message()), (TOPIC, message(t0=MONDAY - 2 * HOUR)))
    with AnyLedger(site(), tmp_path) as ledger:
        assert (replay_all(ledger), ledger.total("north", "weld").samples) == (0, 3)
        (entry,) = receive(ledger)
        assert "The `clock` alert says how to count it" in entry.reason


def test_the_store_is_bounded_and_one_cause_does_not_push_out_another(tmp_path, monkeypatch):
    monkeypatch.setattr(rejected, "BYTES_PER_CAUSE", 50_000)
    with AnyLedger(site(), tmp_path) as ledger:
        kept = receive(ledger, ("spanlife/x/strain", b"1"), *[(TOPIC, b"?" * 4000)] * 100)
    assert sum(entry.size for entry in kept) <= 50_000
    assert kept[-1].cause == "unknown-bridge"


def test_a_frames_own_rate_wins_over_the_site_files(tmp_path):
    with AnyLedger(site(), tmp_path) as ledger:
        receive(ledger, (TOPIC, message(rate_hz=1)))
        assert ledger.total("north", "weld").last_ns == MONDAY + 2 * 10**9


def test_a_rate_that_a_details_filter_cannot_take_is_set_aside(tmp_path):
    with AnyLedger(site(lowpass_hz=20), tmp_path) as ledger:
        (entry,) = receive(ledger, (TOPIC, message(rate_hz=10)))
    assert (entry.cause, "Nyquist" in entry.reason) == ("rate", True)
