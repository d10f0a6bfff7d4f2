"""Names as people type them when they search, and lists of names short enough for a message."""

import re
import unicodedata
from collections.abc import Sequence

_PLAIN = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "ı": "i", "æ": "ae", "œ": "oe", "þ": "th"}
    | dict.fromkeys("’‘ʼ`´", "'")
    | dict.fromkeys("‐‑–—−", "-")
)
"""Unicode does not take these apart into a letter and an accent."""
_SPELT_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa"})


def plain(text: str) -> str:
    """With no accents, capitals or special marks: `Øresund` gives `oresund`."""
    if text.isascii():
        return text.lower().replace("`", "'")
    parts = unicodedata.normalize("NFKD", text.casefold().translate(_PLAIN))
    return "".join(one for one in parts if not unicodedata.combining(one)).translate(_PLAIN)


def spellings(text: str) -> list[str]:
    """`Köhlbrand` gives `kohlbrand` and `koehlbrand`."""
    spelt_out = unicodedata.normalize("NFC", text).casefold().translate(_SPELT_OUT)
    return list(dict.fromkeys((plain(text), plain(spelt_out))))


def as_id(text: str) -> str:
    """`Pont-l'Évêque (east)` gives `pont-l-eveque-east`. Empty if no Latin letter or digit."""
    return "-".join(re.findall("[a-z0-9_]+", plain(text)))[:100]


def first_few(names: Sequence[str], most: int) -> str:
    """Five names, with `most` of 2, give `a, b and 3 more`."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
