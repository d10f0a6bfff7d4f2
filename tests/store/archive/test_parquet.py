import subprocess
import sys
from dataclasses import replace

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from spanlife.core.frame import Frame
from spanlife.core.raw import RawFrame
from spanlife.store.archive import parquet
from spanlife.store.archive.parquet import decode, encode
from spanlife.store.errors import StoreDamaged

T0_NS = 1_760_000_000_123_456_789
IDS = ["G1", "g1", "time", "source", "reading_time", "-", "7"]
ODD_VALUES = [0.0, -0.0, np.nan, np.inf, -np.inf, 5e-324, 0.1]
TIMES_NS = st.integers(-(2**63) + 1, 2**63 - 10**14)


@st.composite
def raw_frames(draw):
    frames = []
    for arrival in sorted(draw(st.sets(st.integers(0, 2**60), min_size=1, max_size=8))):
        if not frames or draw(st.booleans()):  # Otherwise a run of like frames.
            gauges = tuple(draw(st.lists(st.sampled_from(IDS), min_size=1, unique=True)))
            length = draw(st.integers(1, 12))
            dtype = draw(st.sampled_from([np.float32, np.float64]))
            rate_hz = draw(st.floats(1e-3, 1e5))
        stamps_ns = draw(st.none() | arrays(np.int64, length, elements=TIMES_NS, unique=True))
        if stamps_ns is not None:
            stamps_ns = np.sort(stamps_ns)
        t0_ns = draw(TIMES_NS) if stamps_ns is None else int(stamps_ns[0])
        values = draw(arrays(dtype, (len(gauges), length)))
        frames.append(
            RawFrame(
                Frame(gauges, values, t0_ns, rate_hz, stamps_ns),
                arrival,
                draw(st.integers(0, 2**62)),
                draw(st.text(max_size=4)),
                draw(st.none() | arrays(np.int64, st.sampled_from([1, length]))),
            )
        )
    return frames


def bits(values):
    return np.where(np.isnan(values), np.nan, values).astype(values.dtype).tobytes()


def facts(raw):
    frame = raw.frame
    return (
        (frame.gauges, frame.values.dtype, frame.values.shape, bits(frame.values)),
        (frame.t0_ns, frame.rate_hz, frame.stamps_ns is None, frame.times_ns().tobytes()),
        (raw.arrival, raw.source, raw.apart),
        None if raw.logger_stamps_ns is None else raw.logger_stamps_ns.tobytes(),
    )


def assert_same(found, expected):
    assert [facts(raw) for raw in found] == [facts(raw) for raw in expected]
    assert all(raw.frame.values.flags.c_contiguous for raw in found)


def only(frames, wanted):
    for raw in frames:
        if rows := [row for row, gauge in enumerate(raw.frame.gauges) if gauge in wanted]:
            gauges = tuple(raw.frame.gauges[row] for row in rows)
            frame = replace(raw.frame, gauges=gauges, values=raw.frame.values[rows])
            yield replace(raw, frame=frame)


def mixed_frames(length=300):
    """A gauge that reads in steps, one that does not, and a thermometer in frames between."""
    random = np.random.default_rng(0)
    frames = []
    for second in range(3):
        values = random.normal(0, 1, (2, length))
        values[0] = values[0].round(1)
        values[:, : len(ODD_VALUES)] = ODD_VALUES
        t0_ns = T0_NS + second * 10**9
        strain = Frame(("time", "G2"), values, t0_ns, float(length))
        heat = Frame(("T",), np.float32([[20.1 + second]]), -t0_ns, 1.0, np.array([-t0_ns]))
        frames += [
            RawFrame(strain, 2 * second),
            RawFrame(heat, 2 * second + 1, 9, "conflict", np.array([second])),
        ]
    return frames


def received(frames, gauge):
    own = [raw.frame for raw in only(frames, {gauge})]
    times_ns = np.concatenate([frame.times_ns() for frame in own])
    return times_ns.tolist(), bits(np.concatenate([frame.values[0] for frame in own]))


@settings(max_examples=120)
@given(raw_frames(), st.sets(st.sampled_from([*IDS, "absent", "reading time"])))
def test_frames_come_back_as_they_were(frames, wanted):
    content = encode(frames, {})
    assert_same(decode(content), frames)
    assert_same(decode(content, wanted), only(frames, wanted))


def test_long_frames_come_back_from_several_row_groups():
    random = np.random.default_rng(0)
    frames = []
    for arrival, length in enumerate([100, 500_000, 200_000, 100_000, 1]):
        values = random.normal(0, 1, (2, length)).round(2 if arrival % 2 else 9)
        frame = Frame(("A", "B"), values, T0_NS, 99.9)
        frames.append(RawFrame(frame, arrival, logger_stamps_ns=frame.times_ns() - 5))
    content = encode(frames, {})
    assert pq.ParquetFile(pa.BufferReader(content)).num_row_groups > 1
    assert_same(decode(content), frames)


def test_a_gauge_that_reads_in_steps_takes_under_two_bytes_a_sample():
    values = np.random.default_rng(0).normal(0, 5, (600, 1, 100)).round(2)
    frames = [
        RawFrame(Frame(("G1",), block, T0_NS + second * 10**9, 100.0), second)
        for second, block in enumerate(values)
    ]
    assert len(encode(frames, {})) < 2 * values.size


@pytest.mark.parametrize("gauge", ["time", "G2", "T"])
def test_pyarrow_alone_reads_the_values_as_received(gauge):
    frames = mixed_frames()
    table = pq.read_table(pa.BufferReader(encode(frames, {})))
    assert table.schema.field("reading time").type == pa.timestamp("ns", "UTC")
    table = table.filter(table[gauge].is_valid())
    times_ns = table["reading time"].cast(pa.int64()).to_pylist()
    assert (times_ns, bits(table[gauge].to_numpy())) == received(frames, gauge)


@pytest.mark.parametrize("gauge", ["time", "G2", "T"])
def test_duckdb_alone_reads_the_values_as_received(gauge, tmp_path):
    frames = mixed_frames()
    path = tmp_path / "raw.parquet"
    path.write_bytes(encode(frames, {}))
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
        found = database.execute(
            f'SELECT epoch_ns("reading time") AS ns, "{gauge}" AS value FROM read_parquet(?) '
            f'WHERE "{gauge}" IS NOT NULL ORDER BY "frame arrival", ns',
            [str(path)],
        ).fetchnumpy()
        apart = database.execute(
            'SELECT "frame arrival", "frame source", epoch_ns("logger time") FROM read_parquet(?) '
            """WHERE "kept apart" = 'conflict' ORDER BY 1""",
            [str(path)],
        ).fetchall()
    assert (found["ns"].tolist(), bits(found["value"])) == received(frames, gauge)
    assert apart == [(1, 9, 0), (3, 9, 1), (5, 9, 2)]


def test_the_metadata_holds_any_text():
    about = {"bridge": "Brücke", "units": "µε", "z crc32:": "crc32:00000000"}
    content = encode(mixed_frames(), {**about, "file": "caf\udce9.csv"})
    metadata = pq.read_metadata(pa.BufferReader(content)).metadata
    assert {key: metadata[key.encode()].decode() for key in about} == about
    assert metadata[b"file"] == rb"caf\udce9.csv"
    assert_same(decode(content), mixed_frames())


def test_a_change_to_any_byte_is_found():
    content = encode(mixed_frames(10), {"bridge": "B1"})
    for at in range(len(content)):
        changed = bytearray(content)
        changed[at] ^= 1 << at % 8
        for damaged in bytes(changed), content[:at], content[at + 1 :]:
            with pytest.raises(StoreDamaged):
                decode(damaged, ["T"])


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(parquet, "_FORMAT", "2")
        content = encode(mixed_frames(), {})
    with pytest.raises(StoreDamaged, match="this release"):
        decode(content)


def test_what_could_not_be_read_back_is_not_written():
    raw = mixed_frames()[0]
    for frames, about, reason in [
        ([], {}, "at least one"),
        ([raw, raw], {}, "must rise"),
        ([raw], {"spanlife checksum": ""}, "reserved"),
        ([replace(raw, logger_stamps_ns=np.arange(2))], {}, "logger's stamp"),
        ([replace(raw, frame=replace(raw.frame, gauges=("a", "b,c")))], {}, "gauge's id"),
    ]:
        with pytest.raises(ValueError, match=reason):
            encode(frames, about)


def test_pandas_is_not_imported():
    script = """
import sys
import numpy as np
from spanlife.store.archive.parquet import Frame, RawFrame, decode, encode
raw = RawFrame(Frame(("G1",), np.zeros((1, 3)), 0, 1.0), logger_stamps_ns=np.array([1]))
decode(encode([raw], {"bridge": "B1"}))
sys.exit("pandas" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
