"""What is known of a bridge's thermometers, so that their raw readings need not be searched."""

from collections.abc import Collection
from typing import NamedTuple

import msgspec

from spanlife.monitor.readings.corrections import Period
from spanlife.store.meta import Meta
from spanlife.store.tables import BridgeTables

KEY_PREFIX = "thermometers "
"""Of the named value that holds a bridge's, before the bridge's id."""


class Lull(NamedTuple):
    """A time with no sound reading."""

    start_ns: int
    end_ns: int
    value: float | None = None
    """The reading just before it, if that is known."""


class ThermometerMemory(msgspec.Struct):
    """Stored as JSON: add fields with defaults, and never rename one."""

    lulls: list[Lull] = []
    """In time order."""
    corrected: set[tuple[int, int, int]] | None = None
    """The corrections under which the lulls were found: an id, and a time that it changes."""
    doubted: list[Period] = []
    """Corrected since strain was last counted."""
    first_ns: int | None = None
    """Its earliest sound reading, even if the raw frame is gone."""
    awaited_ns: int | None = None
    """The first strain that needed the thermometer."""
    lag_ns: int = 0
    """How far its readings have lately come behind the strain."""
    lag_until_ns: int = 0


_DECODER = msgspec.json.Decoder(dict[str, ThermometerMemory])


class Thermometers(BridgeTables):
    def get(self, key: str) -> ThermometerMemory:
        return self._all().get(key) or ThermometerMemory()

    def put(self, key: str, memory: ThermometerMemory) -> None:
        """A snapshot keeps nothing."""
        if not self._db.read_only and (known := self._all()).get(key) != memory:
            self._save(known | {key: memory})

    def keep_only(self, keys: Collection[str]) -> None:
        if (known := self._all()).keys() - keys:
            self._save({key: memory for key, memory in known.items() if key in keys})

    def _all(self) -> dict[str, ThermometerMemory]:
        return _DECODER.decode(Meta(self._db).get(KEY_PREFIX + self.bridge) or "{}")

    def _save(self, known: dict[str, ThermometerMemory]) -> None:
        text = msgspec.json.encode(known, order="deterministic").decode()
        Meta(self._db).put(KEY_PREFIX + self.bridge, text)
