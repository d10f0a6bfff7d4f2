"""Small named values, and the counters behind `/metrics`."""

from typing import Any

from spanlife.store.tables import SiteTables


class Meta(SiteTables):
    def get(self, key: str) -> Any:
        return self._db.value("SELECT value FROM meta WHERE key = ?", (key,))

    def put(self, key: str, value: str | float | bytes | None) -> None:
        self._db.run(
            "INSERT INTO meta VALUES (?1, ?2) ON CONFLICT (key) DO UPDATE SET value = ?2",
            (key, value),
        )


class Counters(SiteTables):
    def add(self, name: str, amount: int) -> None:
        if amount:
            self._db.run(
                "INSERT INTO counters VALUES (?1, ?2) "
                "ON CONFLICT (name) DO UPDATE SET value = counters.value + ?2",
                (name, amount),
            )

    def all(self) -> dict[str, int]:
        return dict(self._db.rows("SELECT name, value FROM counters"))
