"""The uplink's format loses nothing, and no bytes get a broken stretch past it."""

import zlib

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spanlife.core.times import MINUTE_NS
from spanlife.counting.stretches import FLAGS, PERIOD, POINTS, SAMPLES, Stretches
from spanlife.edge.protocol import messages
from spanlife.edge.protocol.detail_config import DetailConfig
from spanlife.edge.protocol.messages import (
    Confirmation,
    Head,
    Report,
    Uplink,
    decode_confirmation,
    decode_uplink,
    encode_confirmation,
    encode_uplink,
)
from spanlife.edge.protocol.packing import Parcel
from spanlife.ingest.payloads.errors import PayloadError
from spanlife.monitor.stress.formula import on_grid
from support.ledger import HOUR, MONDAY, SECOND, frame, trucks

TERMS = DetailConfig("weld", 1.0, 210_000.0, 2.0, None, (), {0: {"g1": 0.21}})
HEAD = Head("d1", 7, 2, 1, Report("0.1.0", 60.0, 0, 900, 0, None), [TERMS])


def reduced(readings, rate_hz=100.0, start_ns=MONDAY + 50 * SECOND):
    times_ns = frame(readings, start_ns, rate_hz).times_ns()
    flags = np.zeros(len(readings), np.int64)
    values = on_grid(np.asarray(readings, np.float64) * 0.21)
    return Stretches.from_run(times_ns, values, flags, round(1e9 / rate_hz)).reduce(2.0)


def encoded(stretches, frames=()):
    return encode_uplink(Uplink(HEAD, [Parcel(0, stretches, 0.21)], frames))


def resealed(plain):
    return b"\x89SPU\x01" + zlib.compress(plain)


PAYLOAD = encoded(reduced(trucks(20).round(1)), [frame([1.0, 2.0])])
PLAIN = zlib.decompress(PAYLOAD[5:])


@pytest.mark.parametrize("rate_hz", [0.5, 100.0, 300.0, 99.9871])
def test_nothing_is_rounded_and_short_readings_take_less_room(rate_hz):
    strain, sizes = np.random.default_rng(0).normal(-700, 90, 1500), []
    for readings in (strain, strain.astype(np.float32), strain.round(1)):
        sent = reduced(readings, rate_hz)
        message = decode_uplink(payload := encoded(sent))
        got = message.parcels[0].stretches
        assert message.head == HEAD
        for column in ("table", "times_ns", "values"):
            assert np.array_equal(getattr(got, column), getattr(sent, column))
        sizes.append(len(payload))
    assert sizes[2] < sizes[1] < sizes[0]


def test_version_one_stays_readable():
    body = [["d1", 7, 2, 1, ["0.1.0", 60.0, 0, 900, 0, None]], [[0, 490_992, 1, 2, 0.5, 1]], []]
    packed = msgspec.msgpack.encode(body)
    # Period, samples, flags, points; then the times' rests, their steps, and the readings.
    columns = ([10**7, 4, 0, 2], [0, 0], [100, 3], [2 * 15, 2 * 40 - 1])
    planes = [np.array(c, "<i8").view(np.uint8).reshape(-1, 8).T.tobytes() for c in columns]
    payload = resealed(len(packed).to_bytes(4, "little") + packed + b"".join(planes))
    got = decode_uplink(payload).parcels[0].stretches
    assert (got.times_ns - MONDAY).tolist() == [1_000_000_000, 1_030_000_000]
    assert got.values.tolist() == [0.75, -1.25]


def test_every_cut_is_refused():
    for size in range(len(PAYLOAD)):
        with pytest.raises(PayloadError):
            decode_uplink(PAYLOAD[:size])
    for size in range(len(PLAIN)):
        with pytest.raises(PayloadError):
            decode_uplink(resealed(PLAIN[:size]))


def scrambles(data):
    def scramble(edits):
        changed = bytearray(data)
        for position, byte in edits:
            changed[position] = byte
        return bytes(changed)

    edit = st.tuples(st.integers(0, len(data) - 1), st.integers(0, 255))
    return st.lists(edit, min_size=1, max_size=4).map(scramble)


@settings(max_examples=400)
@given(scrambles(PAYLOAD) | scrambles(PLAIN).map(resealed) | st.binary().map(resealed))
def test_scrambled_bytes_are_refused_or_hold_sound_stretches(payload):
    try:
        parcels = decode_uplink(payload).parcels
    except PayloadError:
        return
    for _, got, _ in parcels:
        assert got.points.min() >= 1 and got.points.sum() == len(got.values) == len(got.times_ns)
        assert (np.diff(got.times_ns) > 0).all() and np.isfinite(got.values).all()
        assert (got.first_ns // MINUTE_NS == got.last_ns // MINUTE_NS).all()
        assert got.first_ns[0] // HOUR == got.last_ns[-1] // HOUR


@settings(max_examples=200)
@given(scrambles(encode_confirmation(Confirmation("d1", 7, 2, 2, True, 10**12))))
def test_a_scrambled_confirmation_is_refused_or_in_range(payload):
    try:
        assert decode_confirmation(payload).held >= 0
    except PayloadError as error:
        assert error.cause in ("malformed", "unknown-format")


@pytest.mark.parametrize(
    ("part", "place", "value", "words"),
    [
        ("values", 1, 5e9, "absurd"),
        ("times_ns", 2, MONDAY + 50 * SECOND, "outside their hour|do not rise"),
        ("times_ns", -1, MONDAY + 2 * MINUTE_NS, "cross a minute"),
        ("times_ns", -1, MONDAY + HOUR, "outside their hour"),
        ("table", (0, SAMPLES), 1, "number of samples"),
        ("table", (0, SAMPLES), 2**60, "number of samples"),
        ("table", (0, PERIOD), 7, "rate"),
        ("table", (0, FLAGS), -1, "flags"),
        ("table", (0, FLAGS), 15, "flags"),
    ],
)
def test_an_impossible_stretch_is_named(part, place, value, words):
    stretches = reduced(trucks(20))
    getattr(stretches, part)[place] = value
    with pytest.raises(PayloadError, match=words):
        decode_uplink(encoded(stretches))


@pytest.mark.parametrize("reading", [np.nan, np.inf])
def test_a_stress_that_is_not_finite_is_refused(reading):
    stretches = reduced(trucks(20).astype(np.float32))
    plain = bytearray(zlib.decompress(encoded(stretches)[5:]))
    points = len(stretches.values)
    plain[-8 * points :: points] = np.float64(reading).tobytes()
    with pytest.raises(PayloadError, match="absurd"):
        decode_uplink(resealed(plain))


def test_a_stretch_without_points_is_refused():
    stretches = reduced(trucks(20))
    stretches.table[:, POINTS] = 0, len(stretches.values)
    with pytest.raises(PayloadError, match="number of points"):
        decode_uplink(encoded(stretches))


def test_a_later_version_and_a_bomb_have_their_own_causes(monkeypatch):
    monkeypatch.setattr(messages, "MOST_BYTES", 2**20)
    for payload, cause in (
        (b"\x89SPU\x02" + PAYLOAD[5:], "unknown-format"),
        (resealed(bytes(2**21)), "too-large"),
    ):
        with pytest.raises(PayloadError) as caught:
            decode_uplink(payload)
        assert caught.value.cause == cause
