"""Compressed files, archives and folders."""

import bz2
import gzip
import io
import lzma
import tarfile
import tempfile
import zipfile

import numpy as np
import pyarrow
import pytest

from spanlife.ingest.files.folders import files_in
from support.records import read, saved, table_text

VALUES = np.random.default_rng(1).normal(size=20_000).round(4)
TEXT = table_text("t,SG (MPa)\n", np.arange(len(VALUES)) / 100, VALUES).encode()


def zipped(**members):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def tarred(content, name="a.csv"):
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w") as archive:
        (entry := tarfile.TarInfo(name)).size = len(content)
        archive.addfile(entry, io.BytesIO(content))
    return out.getvalue()


PACKED = {
    "gz": gzip.compress(TEXT),
    "two gz in a row": gzip.compress(TEXT[:5000]) + gzip.compress(TEXT[5000:]),
    "bz2": bz2.compress(TEXT),
    "xz": lzma.compress(TEXT),
    "zst": pyarrow.compress(TEXT, "zstd", asbytes=True),
    "lz4": pyarrow.compress(TEXT, "lz4", asbytes=True),
    "zip": zipped(a=TEXT),
    "zip with a readme": zipped(a=TEXT, README="Span 2"),
    "gz in a zip": zipped(a=gzip.compress(TEXT)),
    "tar": tarred(TEXT),
    "tar.gz": gzip.compress(tarred(TEXT)),
    "a name that leads out of the archive": tarred(TEXT, "../../a.csv"),
}


@pytest.mark.parametrize("kind", PACKED)
def test_a_packed_file_reads_as_the_plain_one(tmp_path, monkeypatch, kind):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    record = read(saved(tmp_path, PACKED[kind]))
    assert (record.values[0].tolist(), record.notes) == (VALUES.tolist(), "")
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("kind", PACKED)
def test_a_packed_file_that_is_cut_or_scrambled_is_never_misread_in_silence(tmp_path, kind):
    whole, random = PACKED[kind], np.random.default_rng(2)
    cut = [whole[:end] for end in random.integers(600, len(whole) * 0.9, 5)]
    scrambled = [whole[:at] + random.bytes(9) + whole[at + 9 :] for at in map(len, cut)]
    # Plain tar has no check sum, and these two are written here without theirs.
    has_sum = kind not in ("zst", "lz4") and whole[257:262] != b"ustar"
    for content in cut + scrambled * has_sum:
        try:
            record = read(saved(tmp_path, content))
        except ValueError as error:
            assert "record.csv" in str(error)
        else:
            assert "cut short" in record.notes
            assert record.values[0, :-1].tolist() == VALUES[: record.values.shape[1] - 1].tolist()


def test_one_file_of_several_is_named_as_in_a_folder(tmp_path):
    path = saved(tmp_path, zipped(a=TEXT, b=b"t,SG\n0,5\n1,6\n2,4\n"), "card.zip")
    with pytest.raises(ValueError, match=r"several files: 'a', 'b'.*card\.zip/a"):
        read(path)
    assert read(path / "b").values.tolist() == [[5, 6, 4]]
    assert files_in([path]).files == [path / "a", path / "b"]


def test_a_file_that_is_compressed_twice_is_not_taken_for_a_damaged_one(tmp_path):
    path = saved(tmp_path, gzip.compress(PACKED["xz"]))
    assert files_in([path]).files == [path]
    assert read(path).values[0].tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"7z\xbc\xaf\x27\x1c\0\4", "7z archives are not read"),
        (PACKED["gz"][:12], "cut short"),
        (bz2.compress(b"0\n" * (17 << 20)), "over 1,000 times its size"),
    ],
    ids=["7z", "only a header", "too tight"],
)
def test_what_cannot_be_unpacked_says_why(tmp_path, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(saved(tmp_path, content))


def test_whatever_a_folder_holds_is_read_or_named(tmp_path):
    for name in ("a.dat", "CR6_Status.dat", "program.CR6", "~$open.xlsx"):
        saved(tmp_path, TEXT, name)
    (tmp_path / "april").mkdir()
    found = files_in([tmp_path])
    assert found.files == [tmp_path / "a.dat"]
    assert "not read: april" in found.notes[0] and "CR6_Status.dat, program.CR6" in found.notes[1]
    assert files_in([tmp_path / "CR6_Status.dat"]).files == [tmp_path / "CR6_Status.dat"]
