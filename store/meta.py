"""Small named values, and the counters behind `/metrics`."""

import logging
from collections import Counter
from typing import Any

from spanlife.store.checksums import checksum, is_sound
from spanlife.store.tables import SiteTables

log = logging.getLogger(__name__)


class Meta(SiteTables):
    def get(self, key: str) -> Any:
        """None also for a damaged value: whoever stores one can do so again."""
        for stored, value in self._db.rows(
            "SELECT checksum, value FROM meta WHERE key = ?", (key,)
        ):
            if is_sound(stored, value):
                return value
            log.warning("The ledger's value for %r is damaged, and counts as missing", key)
        return None

    def put(self, key: str, value: str | float | None) -> None:
        self._db.run(
            f"INSERT INTO meta VALUES (?1, {self._db.sql.any_value.format('?2')}, ?3) "
            "ON CONFLICT (key) DO UPDATE SET value = excluded.value, checksum = ?3",
            (key, self._db.sql.as_any_value(value), checksum(value)),
        )


class Counters(SiteTables):
    def add(self, name: str, amount: int) -> None:
        if amount:
            self._db.run(
                "INSERT INTO counters VALUES (?1, ?2) "
                "ON CONFLICT (name) DO UPDATE SET value = counters.value + ?2",
                (self._db.own_key(name), amount),
            )

    def all(self) -> dict[str, int]:
        """Summed over all writers."""
        sums = Counter[str]()
        for key, value in self._db.rows("SELECT name, value FROM counters"):
            sums[key.partition("@")[0]] += value
        return dict(sums)
