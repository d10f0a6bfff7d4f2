import numpy as np
import pytest

from spanlife.ingest.payloads import decode
from spanlife.ingest.payloads.rows import RowReader
from spanlife.ingest.settings import SourceSettings

NOW_NS = 1_777_636_800 * 10**9
JSON = b'{"t0": %b, "gauges": {"a": [%b]}}'


def read_after(first, then, **settings):
    reader = RowReader(source := SourceSettings(**settings))
    assert reader.learn(first, decode(first, source))
    return reader.read(then, NOW_NS, None)


@pytest.mark.parametrize("form", [JSON, b"m,gauge=a value=%b %b"])
@pytest.mark.parametrize("text", [b"7", b"-0.1", b"1e-3", b"0.30000000000000004", b"9" * 19])
def test_a_reading_is_what_float_gives(form, text):
    def message(time, value):
        return form % ((time, value) if form is JSON else (value, time))

    settings = {"time_unit": "ms", "rename": {"a": "g1"}}
    shape, time_ns, readings = read_after(message(b"5", b"1"), message(b"6", text), **settings)
    assert (shape.gauges, time_ns, readings) == (("g1",), 6_000_000, [float(text)])


@pytest.mark.parametrize("time", [b'"2026-05-01T14:00:00.01"', b"1777636800.01"])
def test_a_time_may_be_text_or_a_fraction_and_a_reading_null(time):
    settings = {"time_unit": "s", "timezone": "Europe/Oslo"}
    shape, time_ns, readings = read_after(JSON % (b"5", b"1"), JSON % (time, b"null"), **settings)
    assert time_ns == NOW_NS + 10**7
    assert np.isnan(shape.frame([time_ns], readings).values).all()


@pytest.mark.parametrize(
    "other",
    [
        JSON % (b"6", b"1, 2"),
        JSON % (b"6", b"true"),
        JSON % (b'"soon"', b"1"),
        b'{"t0": 6, "gauges": {"b": [1]}}',
        b'{"t0": 6, "rate_hz": 5, "gauges": {"a": [1]}}',
        b'{"t0": 6, "times": [7], "gauges": {"a": [1]}}',
        b"m a=1 6",
    ],
)
def test_any_other_shape_is_left_to_the_general_decoder(other):
    assert read_after(JSON % (b"5", b"1"), other) is None


def test_a_shape_with_an_ignored_field_is_not_learnt():
    message = b'{"t0": 5, "gauges": {"volts": [12], "a": [1]}}'
    assert read_after(message, message, ignore=("volts",)) is None
