"""Stored values come back bit for bit, are small, and harm nothing when they are damaged."""

import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spanlife.core.frame import Frame
from spanlife.counting.stretches import Stretches
from spanlife.monitor.record.overlaps import Overlap
from spanlife.monitor.record.summary import Spectrum, Summary
from spanlife.monitor.stress.formula import on_grid
from spanlife.monitor.stress.samples import Samples
from spanlife.store import codec
from spanlife.store.errors import StoreDamaged
from support.ledger import MONDAY

PERIOD_NS = 10**7
ODD = np.array([np.nan, -np.nan, np.inf, -np.inf, -0.0, 1e30, 1e-40, 1 / 3, 0.123456789])
LOGGERS = {
    "two decimals": (lambda strain: strain.round(2), 1.3),
    "two decimals as float32": (lambda strain: strain.round(2).astype(np.float32), 1.3),
    "the same, widened": (lambda strain: strain.round(2).astype(np.float32).astype(float), 1.3),
    "quarters": (lambda strain: (4 * strain).round() / 4, 0.7),
    "whole numbers": (np.round, 0.5),
    "float32": (lambda strain: strain.astype(np.float32), 2.4),
    "float64": (lambda strain: strain, 6),
}
"""With the most bytes for a reading. Noise of 0.5 changes by up to 200 hundredths, or 9 bits."""


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(-500, 0.5, shape)


def frame_of(values, stamps_ns=None):
    return Frame(tuple(f"g{row}" for row in range(len(values))), values, MONDAY, 100.0, stamps_ns)


def assert_same_bits(one, other):
    assert (one.dtype, one.shape, one.tobytes()) == (other.dtype, other.shape, other.tobytes())


def with_holes(length):
    """1 % are missing, and each second is stamped up to 4 ms late."""
    random = np.random.default_rng(1)
    late_ns = random.integers(0, 4 * 10**6, length // 100).repeat(100)
    return (MONDAY + PERIOD_NS * np.arange(length) + late_ns)[random.random(length) > 0.01]


def block_of(strain, weight_mpa=0.21):
    times_ns = MONDAY + PERIOD_NS * np.arange(len(strain))
    stress_mpa = on_grid(strain.astype(float) * weight_mpa)
    return Stretches.from_run(times_ns, stress_mpa, np.zeros(len(strain), np.int64), PERIOD_NS)


@pytest.mark.parametrize("logger", LOGGERS)
@pytest.mark.parametrize("nulls", [0, 0.01])
def test_a_frame_takes_little_more_than_its_noise(logger, nulls):
    rounded, most_bytes = LOGGERS[logger]
    values = rounded(noise(20, 400))
    values[np.random.default_rng(1).random(values.shape) < nulls] = np.nan
    blob = codec.pack_frame(frame_of(values))
    assert_same_bits(codec.unpack_frame(blob).values, values)
    assert len(blob) / values.size < most_bytes + 10 * nulls
    assert codec.unpacked_bytes(blob) == values.nbytes


@pytest.mark.parametrize("logger", LOGGERS)
def test_odd_values_come_back_bit_for_bit(logger):
    random = np.random.default_rng(2)
    for seed in range(200):
        shape = random.integers(1, 4), random.integers(1, 140)
        values = LOGGERS[logger][0]((noise(*shape, seed=seed) + 500) * 10 ** random.uniform(-2, 13))
        odd = random.random(shape) < random.choice([0, 0.02, 0.3, 1])
        values[odd] = random.choice(ODD[: random.integers(1, len(ODD) + 1)], odd.sum())
        assert_same_bits(codec.unpack_frame(codec.pack_frame(frame_of(values))).values, values)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_any_bits_come_back_as_readings_and_as_stamps(dtype):
    random = np.random.default_rng(3)
    for length in range(1, 200):
        values = np.frombuffer(random.bytes(2 * length * dtype().itemsize), dtype).reshape(2, -1)
        values = np.where(random.random(values.shape) < random.random(), values, dtype(1.5))
        stamps_ns = np.frombuffer(random.bytes(8 * length), np.int64) >> length % 64
        back = codec.unpack_frame(codec.pack_frame(frame_of(values, stamps_ns)))
        assert_same_bits(back.values, values)
        assert_same_bits(back.stamps_ns, stamps_ns)
        apart, placed_ns = codec.unpack_placing(codec.pack_placing("future", stamps_ns))
        assert (apart, placed_ns.tolist()) == ("future", stamps_ns.tolist())


def test_a_signalling_nan_stays_one():
    values = np.ones((1, 100), np.float32)
    values.view(np.uint32)[0, 7] = 0x7F800001
    assert_same_bits(codec.unpack_frame(codec.pack_frame(frame_of(values))).values, values)


def test_an_overlap_with_holes_jitter_and_temperatures_is_small():
    times_ns = with_holes(3000)
    readings = np.stack((noise(len(times_ns)).round(2), 20 + (times_ns - MONDAY) // 10**9 / 4))
    blob = codec.pack_overlap(Overlap(Samples(times_ns, readings, PERIOD_NS), 128, False, True))
    back = codec.unpack_overlap(blob)
    assert_same_bits(back.samples.times_ns, times_ns)
    assert_same_bits(back.samples.readings, readings)
    assert (back.samples.period_ns, back.margin) == (PERIOD_NS, 128)
    assert (back.open_start, back.open_end) == (False, True)
    assert len(blob) < 1.6 * len(times_ns)


@pytest.mark.parametrize("counts", [[], [1, 65_535], [1, 65_536], [1, 0.5], [1, 1e12]])
def test_a_summary_keeps_its_counts(counts):
    counts = np.array(counts, np.float64)
    spectrum = Spectrum(np.arange(len(counts), dtype=np.int16), counts, counts.astype(np.float32))
    summary = Summary(residue_mpa=np.array([0.1, 7.3, 2.2]), spectrum=spectrum)
    back = codec.unpack_summary(codec.pack_summary(summary))
    assert_same_bits(back.residue_mpa, summary.residue_mpa)
    for name in ("bins", "counts", "cubes_mpa3"):
        assert_same_bits(getattr(back.spectrum, name), getattr(spectrum, name))


def test_values_of_format_1_are_read():
    """The bytes follow docs/reference/ledger.md: a varint of a small n is the byte 2n."""
    times = bytes([100, 20, 0, 2, 6])
    block = struct.pack("<II", 1, 3) + bytes([20, 10, 0, 6]) + bytes([2, 4, 1]) + times
    back = codec.unpack_stretches(codec.seal(block))
    assert back.table.tolist() == [[50, 90, 10, 5, 0, 3]]
    assert (back.times_ns.tolist(), (back.values * 2**28).tolist()) == ([50, 60, 90], [1, 3, 2])
    overlap = struct.pack("<qIIH??3d", 10, 128, 3, 1, False, True, 0.1, 0.2, 0.3) + times
    back = codec.unpack_overlap(codec.seal(overlap))
    assert (back.samples.times_ns.tolist(), back.open_end) == ([50, 60, 90], True)
    assert back.samples.readings.tolist() == [[0.1, 0.2, 0.3]]


@pytest.mark.parametrize("logger", LOGGERS)
@pytest.mark.parametrize("weight_mpa", [0.21, -0.21 * 2.1 / 2.06])
def test_a_block_of_short_readings_is_stored_in_their_steps(logger, weight_mpa):
    rounded, most_bytes = LOGGERS[logger]
    block = block_of(rounded(noise(9000)), weight_mpa)
    blob = codec.pack_stretches(block, weight_mpa)
    assert_same_bits(codec.unpack_stretches(blob).values, block.values)
    assert len(blob) / 9000 < (most_bytes if most_bytes < 2 else 4)


@pytest.mark.parametrize("weight_mpa", [0.21, 1])
def test_a_block_finds_the_steps_of_microstrain_and_of_mpa_by_itself(weight_mpa):
    block = block_of(noise(9000).round(2).astype(np.float32), weight_mpa)
    blob = codec.pack_stretches(block)
    assert_same_bits(codec.unpack_stretches(blob).values, block.values)
    assert len(blob) / 9000 < 1.3


def test_a_block_with_a_stretch_between_every_two_nulls_is_small():
    times_ns = MONDAY + 2 * PERIOD_NS * np.arange(3000)
    table = np.column_stack((times_ns, times_ns, *np.tile([[PERIOD_NS], [1], [0], [1]], 3000)))
    block = Stretches(table, times_ns, on_grid(0.21 * noise(3000).round(2)))
    blob = codec.pack_stretches(block, 0.21)
    assert_same_bits(codec.unpack_stretches(blob).table, table)
    assert len(blob) < 1.6 * len(block)


@given(
    st.lists(st.tuples(st.integers(1, 10**12), st.floats(-1e9, 1e9), st.integers(0, 2**20))),
    st.data(),
)
def test_stretches_come_back_as_stored_and_a_flipped_bit_is_seen(rows, data):
    steps_ns, values, flags = (np.array([row[i] for row in rows]) for i in range(3))
    times_ns = MONDAY + np.cumsum(steps_ns.astype(np.int64))
    sent = Stretches.from_run(
        times_ns, on_grid(values.astype(float)), flags.astype(np.int64), 976_562
    )
    blob = bytearray(codec.pack_stretches(sent))
    back = codec.unpack_stretches(bytes(blob))
    for name in ("table", "times_ns", "values"):
        assert np.array_equal(getattr(back, name), getattr(sent, name))
    blob[data.draw(st.integers(0, len(blob) - 1))] ^= 1 << data.draw(st.integers(0, 7))
    with pytest.raises(StoreDamaged):
        codec.unpack_stretches(bytes(blob))


def test_damage_that_passes_the_checksum_is_refused_or_read_and_never_crashes():
    times_ns, random = with_holes(200), np.random.default_rng(4)
    values = noise(2, len(times_ns)).round(2)
    values[0, : len(ODD)] = ODD
    overlap = Overlap(Samples(times_ns, values, PERIOD_NS), 128, True, True)
    for blob, unpack in (
        (codec.pack_frame(frame_of(values, times_ns)), codec.unpack_frame),
        (codec.pack_placing("", times_ns), codec.unpack_placing),
        (codec.pack_overlap(overlap), codec.unpack_overlap),
        (codec.pack_stretches(block_of(values[1]), 0.21), codec.unpack_stretches),
    ):
        body = codec.unseal(blob)
        for length in range(10, len(body) - 3):
            with suppress(StoreDamaged):
                assert unpack(codec.seal(body[:length])) is None
        for _ in range(3000):
            harmed = bytearray(body)
            harmed[random.integers(len(body))] = random.integers(256)
            with suppress(StoreDamaged):
                unpack(codec.seal(bytes(harmed)))
