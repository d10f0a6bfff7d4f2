"""The built-in curves, by name: `family:class`, from the TOML files in `data/`."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

from spanlife.damage.shapes import build_curve
from spanlife.damage.sn import Curve

_FAMILY_ONLY = {"title", "like", "classes", "strengths", "any_strength", "any_slope", "more_notes"}
# Word processors turn the prime of E' into one of these.
_PRIMES = str.maketrans("’′´`", "''''")
_STRONGEST_MPA = 1e4
_PLAIN_ALUMINIUM_SLOPE = 7
_NUMBER = re.compile(r"\d+(\.\d+)?")


@dataclass(frozen=True)
class Family:
    name: str
    title: str
    shared: Mapping[str, Any]
    classes: Mapping[str, Mapping[str, Any]]
    any_strength: bool
    """Whether any number names a class, as its strength in MPa."""
    any_slope: bool
    """Whether any `strength-slope` names a class, as for aluminium."""

    @property
    def names(self) -> list[str]:
        return [f"{self.name}:{label}" for label in self.classes]

    def find(self, label: str) -> Curve | None:
        for known, own in self.classes.items():
            if known.lower() == label:
                return self._build(known, own)
        if _NUMBER.fullmatch(label) and 0 < (strength := float(label)) <= _STRONGEST_MPA:
            if (tidy := f"{strength:.10g}") in self.classes:
                return self._build(tidy, self.classes[tidy])
            if self.any_strength:
                return self._build(tidy, {"strength_mpa": strength})
        strength_text, _, slope_text = label.partition("-")
        if self.any_slope and _NUMBER.fullmatch(strength_text) and _NUMBER.fullmatch(slope_text):
            strength, slope = float(strength_text), float(slope_text)
            if 0 < strength <= _STRONGEST_MPA and 1 <= slope <= _PLAIN_ALUMINIUM_SLOPE:
                return self._build(label, _aluminium(strength, slope))
        return None

    def _build(self, label: str, own: Mapping[str, Any]) -> Curve:
        notes = [*self.shared.get("notes", ()), *own.get("notes", ())]
        spec = {"description": self.title, **self.shared, **own, "notes": notes}
        return build_curve(f"{self.name}:{label}", spec)


def _aluminium(strength_mpa: float, slope: float) -> dict[str, Any]:
    if slope == _PLAIN_ALUMINIUM_SLOPE:
        return {"strength_mpa": strength_mpa, "slopes": [slope], "knee_cycles": []}
    notes = [] if slope == 3.4 else [f"Unconfirmed: the second slope, {slope + 2:g}."]
    return {"strength_mpa": strength_mpa, "slopes": [slope, slope + 2], "notes": notes}


@cache
def data_file(name: str) -> dict[str, Any]:
    return tomllib.loads((files("spanlife.damage") / "data" / name).read_text(encoding="utf-8"))


@cache
def families() -> dict[str, Family]:
    """Every family in `data/curves-*.toml`. One with `like` starts from an earlier one's keys.

    Its `notes` replace the earlier one's, and its `more_notes` follow them.
    """
    found: dict[str, Family] = {}
    for file in sorted(entry.name for entry in (files("spanlife.damage") / "data").iterdir()):
        if not re.fullmatch(r"curves-.*\.toml", file):
            continue
        for name, table in data_file(file).items():
            shared = dict(found[table["like"]].shared) if "like" in table else {}
            shared |= {key: value for key, value in table.items() if key not in _FAMILY_ONLY}
            shared["notes"] = [*shared.get("notes", ()), *table.get("more_notes", ())]
            classes = {f"{mpa:g}": {"strength_mpa": mpa} for mpa in table.get("strengths", ())}
            classes |= table.get("classes", {})
            open_ended = table.get("any_strength", False), table.get("any_slope", False)
            found[name] = Family(name, table["title"], shared, classes, *open_ended)
    return found


def curve_names() -> list[str]:
    """Every listed curve. Families such as `gurney` also take any other strength."""
    return [name for family in families().values() for name in family.names]


def curve(name: str, custom: Mapping[str, Curve] | None = None) -> Curve:
    """A curve by name, in any letter case; the `custom` ones are looked at first.

    >>> round(curve("gurney:90").knees_mpa[0], 2)
    52.63
    """
    if not isinstance(name, str):
        raise ValueError(f"a curve's name is text such as 'en1993:71', not {name!r}")
    wanted = _tidy(name)
    for known, own in (custom or {}).items():
        if _tidy(known) == wanted:
            return own
    if (found := _built_in(wanted)) is None:
        raise ValueError(f"there is no curve {name!r}. {_advice(wanted, list(custom or ()))}")
    return found


def _tidy(name: str) -> str:
    return "".join(name.lower().translate(_PRIMES).split())


@lru_cache(maxsize=1024)
def _built_in(name: str) -> Curve | None:
    family, _, label = name.partition(":")
    return families()[family].find(label) if family in families() else None


def _advice(wanted: str, custom_names: list[str]) -> str:
    family_name, _, label = wanted.partition(":")
    family = families().get(family_name)
    if family and family.any_slope:
        return f"Give a strength in MPa and a slope, as in {family.names[-1]}."
    if family and family.any_strength:
        return f"Give a strength in MPa above zero, as in {family.names[0]}."
    known = {name.lower(): name for name in (family.names if family else curve_names())}
    known |= {name.lower(): name for name in custom_names}
    close = [known[name] for name in difflib.get_close_matches(wanted, known, n=1)]
    if family and _NUMBER.fullmatch(label):
        numeric = [known for known in family.classes if _NUMBER.fullmatch(known)]
        nearest = sorted(numeric, key=lambda known: abs(float(known) - float(label)))
        close = [f"{family.name}:{known}" for known in nearest[:1]]
    if same := [name for name in known.values() if name.lower().endswith(f":{wanted}")]:
        return f"Name its code too: {' or '.join(same)}."
    guess = f"Did you mean {close[0]}? " if close else ""
    if family:
        return f"{guess}{family.name} has {', '.join(family.classes)}."
    return f"{guess}`spanlife curves` lists them all."
