"""The site file's text to tables, however it was saved. Importing this costs nothing."""

import codecs
import tomllib
from pathlib import Path
from typing import Any


def read_tables(path: Path) -> dict[str, Any]:
    return parse_tables(decode(path.read_bytes()), path)


def parse_tables(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}.{_syntax_hint(text, error)}") from None


def decode(raw: bytes) -> str:
    """TOML is UTF-8, but Windows editors save what they like."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", errors="replace")
    else:
        try:
            text = raw.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _syntax_hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    number = str(error).rpartition("at line ")[2].partition(",")[0]
    line = text.split("\n")[int(number) - 1] if number.isdigit() else ""
    value = line.partition("=")[2].strip()
    if line.lstrip().startswith("```"):
        return " Remove the lines with ```, which came along when the text was copied."
    if any(quote in line for quote in "“”‘’"):
        return ' Use straight quotes: ".'
    if "\xa0" in line:
        return " The line holds a no-break space: type a plain one."
    if value[:1].isdigit() and "," in value:
        return " Write a number with a decimal point and no thousands separator."
    if "\\" in value:
        return " Put a path with backslashes in single quotes."
    if value[:1].isalpha():
        return " Text needs quotes, and true and false are lower case."
    return ""
