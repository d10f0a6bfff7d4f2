import json
import math
import struct
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spanlife.core.frame import Frame
from spanlife.ingest.payloads import (
    FORMATS,
    MAX_PAYLOAD_BYTES,
    PayloadError,
    decode,
    encode_binary,
    encode_json,
)
from spanlife.ingest.settings import SourceSettings

S = 10**9
NOON = 1_777_636_800 * S  # date -u -d 2026-05-01T12:00:00 +%s
NATIVE = b'{"t0": "2026-05-01T12:00:00Z", "rate_hz": 100, "gauges": {"g1": [12.5, null, 12.9]}}'
CSIJSON = {
    "head": {
        "signature": 1,
        "environment": {"station_name": "1", "table_name": "Strain"},
        "fields": [{"name": "SG(1)", "type": "xsd:float"}, {"name": "BattV"}, {"name": "Note"}],
    },
    "data": [
        {"time": "2026-05-01T13:00:00.01", "no": 2, "vals": [3, 12.1, "ok"]},
        {"time": "2026-05-01T13:00:00", "vals": [1.5, 12.1, "ok"]},
        {"time": "2026-05-01T13:00:00.005", "no": 1, "vals": ["NAN", 12.1, "ok"]},
        {"time": "2026-05-01T13:00:00", "no": 0, "vals": [99, 12.1, "ok"]},
    ],
}
OBSERVATIONS = {
    "observationNames": ["SG1", "Door"],
    "observations": {"2026-05-01T12:00:01Z": ["2.5", False], "2026-05-01T12:00:00Z": [1, True]},
}
LINES = f"strain,site=n g1=1.5,g2=2i {NOON}\nstrain,site=n g1=-2e1 {NOON + S}\n".encode()
CHANNELS = {"records": "ch", "time": "at", "rate_hz": "fs", "name": "id", "values": "v"}
CHANNEL_MESSAGE = {"at": NOON, "fs": 2, "ch": [{"id": "a", "v": [1, 2]}, {"id": 7, "v": [3]}]}


def frames_of(payload, received_ns=None, **source):
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    return decode(payload, SourceSettings(**source), received_ns)


def samples(payload, **source):
    """Each gauge's (milliseconds after noon, value or None)."""
    found = {}
    for frame in frames_of(payload, **source):
        for gauge, row in zip(frame.gauges, frame.values.tolist(), strict=True):
            for time_ns, value in zip(frame.times_ns().tolist(), row, strict=True):
                value = value if math.isfinite(value) else None
                found.setdefault(gauge, []).append(((time_ns - NOON) / 1e6, value))
    return found


def refusal(payload, **source):
    with pytest.raises(PayloadError) as caught:
        frames_of(payload, **source)
    return f"{caught.value.cause}: {caught.value}"


def native(**changes):
    return {"t0": NOON, "rate_hz": 100, "gauges": {"g1": [1, 2]}} | changes


@pytest.mark.parametrize(
    "payload",
    [
        NATIVE,
        *(NATIVE.replace(b"null", x) for x in (b"NaN", b"-nan", b'"NAN"', b"-Infinity", b"inf")),
        NATIVE.replace(b"12.5", b'"12.5"'),
        NATIVE.replace(b'"g1"', rb'"\u00671"'),
        NATIVE.replace(b"100", b'"100", "tags": [1, {"NaN": "["}]'),
        b"\xef\xbb\xbf\r\n" + NATIVE.replace(b" ", b"\r\n\t") + b"\n\0",
    ],
)
def test_a_frame_reads_the_same_however_it_was_printed(payload):
    assert samples(payload) == {"g1": [(0, 12.5), (10, None), (20, 12.9)]}


@pytest.mark.parametrize(
    ("t0", "source", "after_noon_ns"),
    [
        (NOON + 1, {}, 1),
        (str(NOON + 1), {}, 1),
        ("2026-05-01T12:00:00.123456789Z", {}, 123_456_789),
        ("2026-05-01t14:00:00,5+02:00", {"timezone": "Asia/Tokyo"}, S // 2),
        ("2026-05-01 06:30:00-0530", {}, 0),
        ("2026-05-01T14:00:00", {"timezone": "Europe/Oslo"}, 0),
        ("2026-05-01T08:30:00", {"timezone": "-03:30"}, 0),
        (1777636800.01, {"time_unit": "s"}, 10**7),
        (1777636800001, {"time_unit": "ms"}, 10**6),
    ],
)
def test_times_are_exact(t0, source, after_noon_ns):
    assert frames_of(native(t0=t0), **source)[0].t0_ns == NOON + after_noon_ns


def test_the_repeated_autumn_hour_is_settled_by_arrival_and_never_guessed():
    payload, oslo = native(t0="2026-10-25T02:30:00"), {"timezone": "Europe/Oslo"}
    first_ns = 1_792_888_200 * S  # date -u -d 2026-10-25T00:30:00 +%s
    for true_ns in (first_ns, first_ns + 3600 * S):
        assert frames_of(payload, true_ns + 5 * S, **oslo)[0].t0_ns == true_ns
    assert "twice" in refusal(payload, **oslo)
    assert "never" in refusal(native(t0="2026-03-29T02:30:00"), **oslo)


def test_gauges_of_unequal_length_keep_their_own_samples():
    payload = native(gauges={"a": [1, 2], "b": [3], "c": [], "d": [4, 5]})
    assert samples(payload) == {"a": [(0, 1), (10, 2)], "b": [(0, 3)], "d": [(0, 4), (10, 5)]}


def test_the_rate_may_be_left_to_the_site_file():
    assert frames_of({"t0": NOON, "gauges": {"g1": [1]}})[0].rate_hz is None


def test_of_rows_with_one_time_the_first_reading_wins_and_a_null_is_none():
    times = [NOON + S, NOON, NOON, NOON]
    payload = native(times=times, gauges={"a": [4, None, 2, 3], "b": [8, 5, 6, 7]})
    assert samples(payload) == {"a": [(0, 2), (1000, 4)], "b": [(0, 5), (1000, 8)]}


@pytest.mark.parametrize(
    ("payload", "expected"),
    [
        (b"", "malformed: the message is empty"),
        (b"hello", "malformed: b'hello' is not JSON"),
        (NATIVE[:-1], "malformed: the message is not valid JSON"),
        (NATIVE.replace(b"g1", b"\xff"), "malformed: the message is not valid JSON"),
        ({"a": 1}, "`mapping`"),
        ({"gauges": {"g1": [1]}}, 'needs "t0"'),
        (native(gauges={"g1": [1, True]}), "gauge 'g1' holds True"),
        (native(gauges={"g1": [[1], [2]]}), "gauge 'g1' holds [1]"),
        (native(gauges={"g1": 0}), "in place of a list"),
        (native(times=[NOON]), "2 readings for 1 times"),
        *((native(rate_hz=rate), "the rate is") for rate in (0, -1, 1e7, True, "fast", 1e-300)),
        *((native(t0=t0), "bad-time") for t0 in (2**63, 2**63 - 5, -(2**63), 1e300, True, None)),
        (native(t0="9999-01-01T00:00:00Z"), "bad-time"),
        (native(t0="2026-02-30T00:00:00Z"), "bad-time"),
        (native(times=[-(2**63) + 1, 2**63 - 1]), "bad-time"),
        (native(gauges={str(n): [1] for n in range(10_001)}), "too-large"),
        pytest.param(b"{" + b" " * MAX_PAYLOAD_BYTES, "too-large", id="size"),
        pytest.param(b"[" * 1_000_000, "too-deep", id="lists"),
        (NATIVE[:-1] + b', "x": ' + b'{"x":' * 32 + b"1" + b"}" * 33, "too-deep"),
        (b"strain g1=1", "line 1 has no time stamp"),
        (LINES + b"strain g1= 5", "line 3 is not line protocol"),
        (b"strain g1=1_0 5", "not a number"),
    ],
)
def test_a_refusal_names_its_cause(payload, expected):
    assert expected in refusal(payload)


def test_csijson_is_sorted_renamed_and_rid_of_repeats_and_other_fields():
    found = samples(CSIJSON, timezone="+01:00", rename={"SG(1)": "g1"}, ignore=["Batt*"])
    assert found == {"g1": [(0, 1.5), (5, None), (10, 3)]}


def test_csijson_may_be_empty_but_not_ragged():
    assert frames_of(CSIJSON | {"data": []}) == []
    ragged = CSIJSON | {"data": [{"time": "2026-05-01T12:00:00", "vals": [1]}]}
    assert "1 values for 3 fields" in refusal(ragged)


def test_a_loggers_standard_deviations_are_left_out():
    fields = [{"name": "a", "process": "Avg"}, {"name": "b", "process": "Std"}, {"name": "c_Std"}]
    fields += [{"name": "d", "process": "RMS"}]
    table = {
        "head": {"fields": fields},
        "data": [{"time": "2026-05-01T12:00:00", "vals": [1, 2, 3, 4]}],
    }
    assert samples(table) == {"a": [(0, 1)]}
    observations = {"2026-05-01T12:00:00Z": [1, 2]}
    both = {"observationNames": ["std_gauge", "SG_Std(1)"], "observations": observations}
    assert samples({"properties": both}) == {"std_gauge": [(0, 1)]}
    alone = both | {"observationNames": ["SG_Std(1)", "SG_Std(2)"]}
    assert "only standard deviations" in refusal({"properties": alone})


def test_two_fields_cannot_become_one_gauge():
    assert refusal(CSIJSON, rename={"SG(1)": "BattV"}).startswith("ambiguous")


@pytest.mark.parametrize("key", ["properties", "Properties"])
def test_geojson(key):
    assert samples({"type": "Feature", key: OBSERVATIONS}) == {"SG1": [(0, 1), (1000, 2.5)]}


def test_geojson_rows_that_share_a_stamp_are_all_kept():
    rows = ",".join(f'"2026-05-01T12:00:0{n // 2}Z": [{n}]' for n in range(4))
    text = f'{{"properties": {{"observationNames": ["SG1"], "observations": {{{rows}}}}}}}'
    (frame,) = decode(text.encode(), SourceSettings(), every_row=True)
    assert frame.values.tolist() == [[0, 1, 2, 3]]


def test_telegraf_leaves_out_a_field_that_is_not_a_number():
    assert samples(LINES) == {"g1": [(0, 1.5), (1000, -20)], "g2": [(0, 2)]}


def test_line_protocol_with_escapes_text_and_comments():
    line = b'# note\r\n\r\nmy\\ m,a\\,b=c\\ d SG\\ 1=1u,s="x, \\" y=3\n4",on=t 1777636800\r\n'
    assert samples(line, time_unit="s") == {"SG 1": [(0, 1)]}


def test_series_in_line_protocol_are_never_mixed():
    lines = f"strain,sensor=a ue=1 {NOON}\nstrain,sensor=b ue=2 {NOON + 10**6}".encode()
    apart = {"a": [(0, 1)], "b": [(1, 2)]}
    assert refusal(lines).startswith("ambiguous")
    assert samples(lines, line_gauge="{sensor}") == apart
    assert samples(lines.replace(b"sensor", b"gauge")) == apart
    assert "lacks the tag 'id'" in refusal(lines, line_gauge="{id}")


@pytest.mark.parametrize(
    ("mapping", "message", "expected"),
    [
        (CHANNELS, CHANNEL_MESSAGE, {"a": [(0, 1), (500, 2)], "7": [(0, 3)]}),
        (
            {"time": "t", "gauges": {"g1": "v.1", "g2": ["a.b"], "elsewhere": "x"}},
            [{"t": NOON + S, "v": [0, 2], "a.b": 5}, {"t": NOON, "v": [0, 1]}],
            {"g1": [(0, 1), (1000, 2)], "g2": [(1000, 5)]},
        ),
        (
            {"time": "meta.t", "time_format": "%d.%m.%Y %H:%M:%S,%f", "values": "d"},
            {"meta": {"t": ["01.05.2026 12:00:00,0", "01.05.2026 12:00:00,5"]}, "d": {"a": [1, 2]}},
            {"a": [(0, 1), (500, 2)]},
        ),
    ],
)
def test_mapping(mapping, message, expected):
    assert samples(message, mapping=mapping) == expected


def test_a_mapping_that_misses_says_where():
    assert "nothing at 'fs'" in refusal({"at": 1, "ch": [{}]}, mapping=CHANNELS)
    assert "no gauge" in refusal({"t": 1}, mapping={"time": "t", "gauges": {"g1": "x"}})


BINARY = b"\x89SPL\1\0" + struct.pack("<HIIqd8s4f", 2, 2, 8, NOON, 100, b"g1\ng2", 1, 2, 3, 4.5)


def test_the_binary_layout_is_the_documented_one_and_is_not_copied():
    assert samples(BINARY) == {"g1": [(0, 1), (10, 2)], "g2": [(0, 3), (10, 4.5)]}
    (frame,) = frames_of(BINARY)
    assert np.shares_memory(frame.values, np.frombuffer(BINARY, np.uint8))
    assert encode_binary(frame) == BINARY


def test_a_binary_frame_that_is_cut_newer_or_ambiguous_is_refused():
    assert "55 bytes, but its header says 56" in refusal(BINARY[:-1])
    assert refusal(BINARY.replace(b"SPL\1", b"SPL\2")).startswith("unknown-format")
    assert refusal(BINARY.replace(b"g2", b"g1")).startswith("ambiguous")


@pytest.mark.parametrize("encode", [encode_json, encode_binary])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("stamps_ns", [None, NOON + np.array([0, 9, 21])])
def test_encoding_loses_nothing(encode, dtype, stamps_ns):
    values = np.array([[0.1, np.nan, -1e-30], [1 / 3, 2e20, 0]], dtype)
    sent = Frame(("a", "µ"), values, NOON, 1 / 3 if stamps_ns is None else None, stamps_ns)
    (back,) = frames_of(encode(sent))
    assert (back.gauges, back.rate_hz) == (sent.gauges, sent.rate_hz)
    np.testing.assert_array_equal(back.values, values)
    np.testing.assert_array_equal(back.times_ns(), sent.times_ns())


PIECES = [*(bytes([b]) for b in b'[]{}",:\\ =-.e0\n\xff'), b"null", b"true", b"9" * 400, b"[]", b""]
EDITS = st.tuples(
    st.integers(0, 600), st.integers(0, 12), st.sampled_from(PIECES) | st.binary(max_size=8)
)
ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=4,
)
DOCUMENTS = [
    (native(), {}),
    (native(times=[NOON, NOON + 1]), {}),
    (CSIJSON, {"rename": {"SG(1)": "g1"}, "timezone": "Europe/Oslo"}),
    ({"properties": OBSERVATIONS}, {}),
    (CHANNEL_MESSAGE, {"mapping": CHANNELS}),
]
STAMPED = encode_binary(Frame(("a",), np.ones((1, 2)), NOON, None, NOON + np.arange(2)))
PAYLOADS = [(json.dumps(d).encode(), s) for d, s in DOCUMENTS] + [
    (payload, {}) for payload in (LINES, BINARY, STAMPED)
]


def assert_sound_frames_or_a_clear_error(payload, source):
    try:
        frames = frames_of(payload, **source)
    except PayloadError as error:
        assert 10 < len(str(error).encode()) < 500
        return
    for frame in frames:
        assert frame.values.shape[0] == len(set(frame.gauges)) > 0
        assert frame.length > 0 and frame.values.flags.c_contiguous
        if frame.rate_hz is not None or frame.stamps_ns is not None:
            times_ns = frame.times_ns()
            assert times_ns[0] == frame.t0_ns and len(times_ns) == frame.length
            assert (np.diff(times_ns) > 0).all()


@pytest.mark.parametrize(("payload", "source"), PAYLOADS, ids=range(len(PAYLOADS)))
def test_cut_at_every_byte(payload, source):
    for size in range(len(payload)):
        assert_sound_frames_or_a_clear_error(payload[:size], source)
        assert_sound_frames_or_a_clear_error(payload[size:], source)


@settings(max_examples=600)
@given(st.sampled_from(PAYLOADS), st.lists(EDITS, min_size=1, max_size=3))
def test_scrambled(case, edits):
    payload, source = case
    for place, removed, inserted in edits:
        place %= len(payload) + 1
        payload = payload[:place] + inserted + payload[place + removed :]
    assert_sound_frames_or_a_clear_error(payload, source)


def with_part_replaced(node, path, part):
    if not path or not node or not isinstance(node, dict | list):
        return part
    copy = node.copy()
    key = list(node)[path[0] % len(node)] if isinstance(node, dict) else path[0] % len(node)
    copy[key] = with_part_replaced(node[key], path[1:], part)
    return copy


@settings(max_examples=400)
@given(st.sampled_from(DOCUMENTS), st.lists(st.integers(0, 11), min_size=1, max_size=4), ANY_JSON)
def test_any_value_in_any_place(case, path, part):
    assert_sound_frames_or_a_clear_error(with_part_replaced(case[0], path, part), case[1])


def test_every_format_that_a_site_file_may_name_has_a_decoder():
    assert set(get_args(SourceSettings.model_fields["payload"].annotation)) == set(FORMATS)
