"""Keep text that goes into a CSV file from being taken for a formula."""

_FORMULA_STARTS = tuple("=+-@\t\r\n＝＋－＠")


def as_text_cell(text: str) -> str:
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after each one.
    parts = text.split(";")
    return ";".join("'" * part.lstrip(' "').startswith(_FORMULA_STARTS) + part for part in parts)


def from_text_cell(text: str) -> str:
    """What `as_text_cell` was given."""
    parts = text.split(";")
    return ";".join(part[1:] if part and as_text_cell(part[1:]) == part else part for part in parts)
