"""Named columns of a small table, with stresses in MPa and every fault traced to its line."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spanlife.core.units import STEEL_MODULUS_MPA, known_unit, mpa_per_unit
from spanlife.damage.checks import Floats
from spanlife.damage.spectrum import Spectrum
from spanlife.ingest.files.table import Table, read_table

# Other headings that people give a column. An amplitude is half a range, so it is not among them.
_HEADINGS = {
    "range": ("stress range", "strain range", "ranges", "delta sigma", "δσ", "sr"),
    "count": ("counts", "cycles", "cycle count", "number of cycles", "n"),
    "min": ("minimum", "min stress", "minimum stress", "smin"),
    "least": ("least compression",),
    "load": ("axle load",),
    "runout": ("run out",),
    "cycles": ("cycles to failure", "life", "n"),
}
_BRACKETS = re.compile(r"\s*[(\[](.*)[)\]]$")


@dataclass(frozen=True)
class NamedColumns:
    table: Table
    unit: str | None = None
    """From `--unit`. A column's heading may give it instead; with neither it is MPa."""
    modulus_mpa: float = STEEL_MODULUS_MPA

    @classmethod
    def read(
        cls,
        path: Path,
        unit: str | None = None,
        modulus_mpa: float = STEEL_MODULUS_MPA,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> "NamedColumns":
        mpa_per_unit(unit or "MPa", modulus_mpa)
        return cls(read_table(path, decimal, sheet), unit, modulus_mpa)

    def heading(self, name: str) -> str | None:
        plain = [(self._plain(heading), heading) for heading in self.table.names]
        for wanted in ((name,), _HEADINGS.get(name, ())):
            found = [heading for words, heading in plain if words in wanted]
            if len(found) > 1:
                raise ValueError(f"{self.table.path}: several columns could be {name!r}: {found}")
            if found:
                return found[0]
        return None

    def numbers(self, name: str) -> Floats:
        if (heading := self.heading(name)) is None:
            raise ValueError(
                f"{self.table.path}: there is no column {name!r}. "
                f"The header names {', '.join(map(repr, self.table.names))}."
            )
        values = self.table[heading]
        self.refuse(~np.isfinite(values), f"{name} is empty or not a finite number")
        return values

    def stresses_mpa(self, name: str) -> Floats:
        """A column with no unit of its own has that of `range`."""
        values = self.numbers(name)
        written = self._written_unit(name) or self._written_unit("range")
        scale = mpa_per_unit(written or self.unit or "MPa", self.modulus_mpa)
        if self.unit and scale != mpa_per_unit(self.unit, self.modulus_mpa):
            raise ValueError(
                f"{self.table.path}: {name} is in {written}, but --unit says {self.unit}"
            )
        return values * scale

    def in_unit(self, name: str, unit: str) -> Floats:
        """A column that has one fixed unit."""
        values, written = self.numbers(name), self._written_unit(name)
        if written and written.lower() != unit.lower():
            raise ValueError(f"{self.table.path}: {name} must be in {unit}, not {written}")
        return values

    def spectrum(self, default_min_mpa: float | None = None) -> Spectrum:
        ranges, counts = self.stresses_mpa("range"), self.numbers("count")
        self.refuse(counts < 0, "the count is negative")
        self.refuse(ranges < 0, "the range is negative")
        self.refuse((ranges == 0) & (counts > 0), "the range is zero; give each bin's middle")
        heading = self.heading("min")
        if heading is None or np.isnan(self.table[heading]).all():
            return Spectrum.of(ranges, counts, default_min_mpa)
        return Spectrum.of(ranges, counts, self.stresses_mpa("min"))

    def refuse(self, bad: "np.typing.NDArray[np.bool_]", cause: str) -> None:
        if bad.any():
            raise ValueError(f"{self.table.path}: line {self.table.lines[bad.argmax()]}: {cause}.")

    def _written_unit(self, name: str) -> str | None:
        if (heading := self.heading(name)) is None:
            return None
        # Brackets that hold no known unit may hold a misspelt one, which must not pass as MPa.
        brackets = _BRACKETS.search(heading)
        return self.table.unit(heading) or (brackets[1] if brackets else None)

    def _plain(self, heading: str) -> str:
        words = re.split(r"[\s_,-]+", _BRACKETS.sub("", heading).casefold().strip())
        if len(words) > 1 and (known_unit(words[-1]) or words[-1] in ("kn", "m")):
            words = words[:-2] if words[-2] in ("in", "/") else words[:-1]
        return " ".join(words)
