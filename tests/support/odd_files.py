"""Logger files that are odd, huge, or claim to be huge. Each holds a gauge `a` in MPa."""

import io
import struct
import zipfile

import numpy as np

STRESS_MPA = [0.0, 50.5, -20.0, 80.25, 10.0, 60.0, -5.0, 0.0]
ROWS = len(STRESS_MPA)


def xlsx(rows=ROWS):
    import xlsxwriter

    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["time (s)", "a (MPa)"])
        for row, stress_mpa in enumerate(np.resize(STRESS_MPA, rows).tolist()):
            sheet.write_row(row + 1, 0, [row / 100, stress_mpa])
    return stream.getvalue()


def xlsx_with_stray(column, row, value):
    """A value of None makes a cell that is only formatted."""
    inside = {str: f' t="inlineStr"><is><t>{value}</t></is>', int: f"><v>{value}</v>"}
    stray = f'<row r="{row}"><c r="{column}{row}" s="0"{inside.get(type(value), ">")}</c></row>'
    end = b"</sheetData>"
    return edited_part(xlsx(), "sheet1.xml", lambda xml: [xml.replace(end, stray.encode() + end)])


def edited_part(workbook, part, edit):
    """`edit` takes the part's bytes, and gives the new ones in pieces."""
    stream = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook)) as old,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            with new.open(name, "w", force_zip64=True) as file:
                file.writelines(edit(old.read(name)) if part in name else [old.read(name)])
    return stream.getvalue()


def padded_xlsx(megabytes):
    """Its sheet ends in blanks, which pack a thousand to one."""
    return edited_part(xlsx(), "sheet1.xml", lambda xml: [xml, *[b" " * 10**6] * megabytes])


def ods(empty_rows=0, empty_columns=0):
    """With a last cell beyond so many empty rows and columns, if there are any."""
    cell = '<table:table-cell office:value-type="float" office:value="{}"/>'.format
    rows = ['<table:table-cell office:value-type="string"><text:p>a (MPa)</text:p>']
    rows = [rows[0] + "</table:table-cell>", *map(cell, STRESS_MPA)]
    xml = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    if empty_rows:
        xml += (
            f'<table:table-row table:number-rows-repeated="{empty_rows}"><table:table-cell/>'
            "</table:table-row><table:table-row>"
            f'<table:table-cell table:number-columns-repeated="{empty_columns}"/>{cell(1)}'
            "</table:table-row>"
        )
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:spreadsheet><table:table table:name="Data">{xml}</table:table>'
            "</office:spreadsheet>",
        )
    return stream.getvalue()


def names(columns):
    return ["a", *(f"g{number}" for number in range(1, columns))]


def wide_csv(columns, rows=ROWS):
    """So many gauges that all read alike, with no time."""
    lines = [",".join(f"{name} (MPa)" for name in names(columns))]
    lines += [",".join([f"{one:g}"] * columns) for one in np.resize(STRESS_MPA, rows)]
    return "\n".join([*lines, ""]).encode()


def tob1(columns=1, text_fields=0):
    """The header also claims so many fields of 99,999 characters, which the records lack."""
    fields = [(name, "MPa", "Smp", "IEEE4") for name in names(columns)]
    fields += [("note", "", "Smp", "ASCII(99999)")] * text_fields
    lines = [
        '"TOB1"',
        *(",".join(f'"{cell}"' for cell in row) for row in zip(*fields, strict=True)),
    ]
    return "\r\n".join([*lines, ""]).encode() + np.repeat(np.float32(STRESS_MPA), columns).tobytes()


def tdms(columns=1, rows=ROWS):
    from nptdms import ChannelObject, TdmsWriter

    stream, values = io.BytesIO(), np.resize(STRESS_MPA, rows)
    with TdmsWriter(stream) as writer:
        writer.write_segment(
            [ChannelObject("log", name, values, {"unit_string": "MPa"}) for name in names(columns)]
        )
    return stream.getvalue()


def tdms_claiming(samples):
    """The channel's index gives its type, its dimension, and then its number of samples."""
    index = struct.Struct("<IIQ").pack
    return _replaced(tdms(), index(10, 1, len(STRESS_MPA)), index(10, 1, samples))


def parquet(columns=1, rows=ROWS):
    import pyarrow as pa
    import pyarrow.parquet as pq

    stream, values = io.BytesIO(), pa.array(np.resize(STRESS_MPA, rows))
    table = pa.table({f"{name} (MPa)": values for name in names(columns)})
    pq.write_table(table, stream, row_group_size=rows, store_schema=False)
    return stream.getvalue()


def parquet_claiming(rows, places=-1):
    """The footer gives the rows for the file, then for the column, then for the row group."""
    whole = parquet(rows=(true := 12_345))
    start = len(whole) - 8 - int.from_bytes(whole[-8:-4], "little")
    footer = _replaced(whole[start:-8], _thrift(true), _thrift(rows), places)
    return whole[:start] + footer + len(footer).to_bytes(4, "little") + b"PAR1"


def _thrift(number):
    """As a field of type i64 that follows the one before: doubled, in groups of seven bits."""
    groups = [2 * number >> shift & 127 for shift in range(0, (2 * number).bit_length(), 7)]
    return bytes([0x16, *(group | 128 for group in groups[:-1]), groups[-1]])


def _replaced(content, old, new, places=-1):
    assert old in content
    return content.replace(old, new, places)
