"""TOB1, TDMS, Parquet and workbooks; real files; and damaged files of every format."""

import io
import struct
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cache

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st
from nptdms import ChannelObject, TdmsWriter

from spanlife.ingest.files.errors import FileError
from spanlife.ingest.files.record import Record
from spanlife.ingest.files.table import read_table
from support.needs import shared_file
from support.numbers import about
from support.records import ns, read, read_columns, saved, table_text

START = datetime.fromisoformat("2024-03-14T23:59:59.980")
STAMPS = [START + timedelta(milliseconds=10 * n) for n in range(4)]
A, B = [1.234, -20.5, 799.0, 0.125], [1.52587890625e-05, 2.0, np.nan, -4.0]


def tob1():
    header = (
        '"TOB1","1","CR6"\r\n"SECONDS","NANOSECONDS","RECORD","a","note","b"\r\n'
        '"SECONDS","NANOSECONDS","RN","um/m","","um/m"\r\n"","","","Smp","Smp","Smp"\r\n'
        '"ULONG","ULONG","ULONG","FP2","ASCII(3)","IEEE4"\r\n'
    )
    fp2 = [3 << 13 | 1234, 1 << 15 | 1 << 13 | 205, 799, 3 << 13 | 125]
    records = b""
    for number, (stamp, a, b) in enumerate(zip(STAMPS, fp2, B, strict=True)):
        seconds = (stamp - datetime.fromisoformat("1990-01-01")) // timedelta(seconds=1)
        records += struct.pack("<III", seconds, stamp.microsecond * 1000, number)
        records += struct.pack(">H", a) + b"ok\0" + struct.pack("<f", b)
    return header.encode() + records


def tdms(groups=("log",), step_b=0.01):
    stream = io.BytesIO()
    shared = {"unit_string": "um/m", "wf_start_time": np.datetime64(START)}
    with TdmsWriter(stream) as writer:
        for part in (slice(3), slice(3, 4)):
            writer.write_segment(
                [
                    ChannelObject(
                        group, name, np.array(data[part]), shared | {"wf_increment": step}
                    )
                    for group in groups
                    for name, data, step in (("a", A, 0.01), ("b", B, step_b))
                ]
            )
    return stream.getvalue()


def parquet(stamps=STAMPS):
    stream = io.BytesIO()
    columns = {"time": stamps, "site": ["x"] * 4, "a (um/m)": A, "b [um/m]": B}
    pl.DataFrame(columns).fill_nan(None).write_parquet(stream)
    return stream.getvalue()


def xlsx(sheets=("Data",)):
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"default_date_format": "yyyy-mm-dd hh:mm:ss.000"}) as book:
        book.add_worksheet("About").write(0, 0, "Measured on the north span")
        for name in sheets:
            sheet = book.add_worksheet(name)
            sheet.write(0, 1, "Load test")
            sheet.write_row(2, 1, ["time", "a (um/m)", "b (um/m)"])
            for row, (stamp, a, b) in enumerate(zip(STAMPS, A, B, strict=True), 3):
                sheet.write_row(row, 1, [stamp, a, None if np.isnan(b) else b])
    return stream.getvalue()


def text():
    return table_text("# log\ntime,a (um/m),b (um/m)\n", list(map(str, STAMPS)), A, B).encode()


def parquet_with_text_stamps():
    return parquet([stamp.isoformat() for stamp in STAMPS])


FORMATS = [text, tob1, tdms, parquet, parquet_with_text_stamps, xlsx]


@pytest.mark.parametrize("write", FORMATS)
def test_each_format_gives_the_same_record(tmp_path, write):
    record = read(saved(tmp_path, write(), "any [name].dat"))
    assert (record.names, record.units, record.rate_hz) == (["a", "b"], ["um/m"] * 2, 100)
    np.testing.assert_equal(record.values, [A, B])
    assert record.times_ns.tolist() == [ns(stamp) for stamp in STAMPS]


@pytest.mark.parametrize("write", [tdms, xlsx])
def test_two_tables_need_a_choice(tmp_path, write):
    path = saved(tmp_path, write(["East", "West"]))
    with pytest.raises(ValueError, match=r"East.*West.*--sheet"):
        read(path)
    assert read(path, sheet="west").values[0].tolist() == A


def test_tdms_channels_of_different_rates_are_read_apart(tmp_path):
    path = saved(tmp_path, tdms(step_b=0.5))
    with pytest.raises(ValueError, match="differ in rate"):
        read(path)
    record = Record(path)
    assert read_columns(record, [record.column("b")]).rate_hz == 2


def test_a_tob1_record_cut_short(tmp_path):
    record = read(saved(tmp_path, tob1()[:-5]))
    assert record.values[0].tolist() == A[:3]
    assert "cut short" in record.notes


@pytest.mark.parametrize("write", [text, tob1, tdms, parquet, xlsx])
@settings(max_examples=40)
@given(
    cut=st.none() | st.floats(0, 1),
    changes=st.lists(st.tuples(st.floats(0, 1), st.binary(max_size=2)), max_size=3),
)
def test_cut_and_scrambled_files_give_a_result_or_a_clear_error(
    tmp_path_factory, write, cut, changes
):
    content = bytearray(_written(write))
    for share, new in changes:
        at = int(share * (len(content) - 1))
        content[at : at + 1] = new
    path = saved(tmp_path_factory.getbasetemp(), content[: int(len(content) * (cut or 1))])
    with suppress(FileError):
        record = read(path)
        assert record.times_ns is None or (np.diff(record.times_ns) > 0).all()
    with suppress(FileError):
        assert len(read_table(path)["a"])


@cache
def _written(write):
    return write()


def test_a_real_tob1_file_equals_its_toa5_twin():
    binary = Record(shared_file("campbell-tob1.dat"))
    twin = Record(shared_file("campbell-tob1-as-toa5.dat"))
    ours = read_columns(binary, binary.readings)
    theirs = read_columns(twin, [twin.column(name) for name in ours.names])
    assert [c.name for c in binary.columns] == [c.name for c in twin.columns]
    assert ours.values.shape == (11, 200)
    assert ours.times_ns.tolist() == theirs.times_ns.tolist()
    np.testing.assert_allclose(ours.values, theirs.values, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "shape", "first_time", "first_value", "gaps"),
    [
        ("beast-toa5.dat", (362, 874), "2019-07-11T00:00", 1937.107, 1),
        ("lerelva-train.txt", (3, 32768), "1970-01-01", -1.517815951035537698e-03, 0),
        ("munich-air-temperature.csv", (1, 719), "2022-04-11T08:36:25.984", 1.60000002384186, 0),
        ("munich-load-test.csv", (1, 72000), "2022-11-04T08:36:24.897", 0.07789245605466988, 0),
    ],
)
def test_real_text_files(name, shape, first_time, first_value, gaps):
    record = Record(shared_file(name))
    found = read_columns(record, record.readings)
    assert (found.values.shape, found.values[0, 0], len(found.gaps)) == (shape, first_value, gaps)
    assert found.times_ns[0] == ns(first_time)


def test_a_real_tdms_file_is_scaled():
    record = read(shared_file("ni-raw.tdms"))
    assert (record.values.shape, record.rate_hz) == ((7, 2000), 50_000)
    # The first values in npTDMS's own test of this file.
    assert record.values[0, :2] == about([-0.18402661, 0.14801477])
