"""A bridge's passages, and the times in which its gauges were read."""

from collections.abc import Iterable, Iterator

import msgspec

from spanlife.core.times import HOUR_NS, common_periods, merge_periods
from spanlife.loads.weighing.passage import LONGEST_NS, Passage, Weighed
from spanlife.loads.weighing.tally import Tally
from spanlife.monitor.readings.corrections import Period
from spanlife.store import codec
from spanlife.store.tables import BridgeTables

_PERIOD = "FROM passages WHERE bridge = ? AND start_ns >= ? AND start_ns < ?"
_ORDERS = {
    "oldest": "start_ns",
    "newest": "start_ns DESC",
    "heaviest": "coalesce(gross_kn, 0) DESC, start_ns",
}


class _Hour(msgspec.Struct, array_like=True):
    covered: list[Period]
    tally: Tally


_PASSAGE, _HOUR = msgspec.msgpack.Decoder(Passage), msgspec.msgpack.Decoder(_Hour)


def _packed(record: Passage | _Hour) -> bytes:
    return codec.seal(msgspec.msgpack.encode(record))


class Passages(BridgeTables):
    def starting(self, start_ns: int, end_ns: int) -> list[Passage]:
        query = f"SELECT passage {_PERIOD} ORDER BY start_ns"
        return self._unpacked(self._db.column(query, (self.bridge, start_ns, end_ns)))

    def reaching(self, start_ns: int, end_ns: int) -> list[Passage]:
        query = f"SELECT passage {_PERIOD} AND end_ns >= ? ORDER BY start_ns"
        values = self.bridge, start_ns - LONGEST_NS, end_ns, start_ns
        return self._unpacked(self._db.column(query, values))

    def page(
        self, period: Period, limit: int, offset: int = 0, order: str = "newest"
    ) -> list[Passage]:
        query = f"SELECT passage {_PERIOD} ORDER BY {_ORDERS[order]} LIMIT ? OFFSET ?"
        return self._unpacked(self._db.column(query, (self.bridge, *period, limit, offset)))

    def count(self, period: Period) -> int:
        return int(self._db.value(f"SELECT count(*) {_PERIOD}", (self.bridge, *period)))

    def covered(self, start_ns: int, end_ns: int) -> list[Period]:
        hours = self._hours(start_ns // HOUR_NS, (end_ns - 1) // HOUR_NS)
        return common_periods(
            (period for one in hours for period in one.covered), [(start_ns, end_ns)]
        )

    def covered_until_ns(self) -> int | None:
        hour = self._db.value(
            "SELECT max(hour) FROM weighed_hours WHERE bridge = ?", (self.bridge,)
        )
        hours = self._hours(hour, hour) if hour is not None else ()
        return max((end_ns for one in hours for _, end_ns in one.covered), default=None)

    def hours(self) -> list[int]:
        return self._db.column(
            "SELECT hour FROM weighed_hours WHERE bridge = ? ORDER BY hour", (self.bridge,)
        )

    def newest_tallies(self, most: int) -> list[tuple[int, Tally]]:
        """Of hours that have passages, each with its number. The newest comes first."""
        query = "SELECT hour, record FROM weighed_hours WHERE bridge = ? "
        query += "AND passages > 0 ORDER BY hour DESC LIMIT ?"
        rows = self._db.rows(query, (self.bridge, most))
        return [(hour, _HOUR.decode(codec.unseal(blob)).tally) for hour, blob in rows]

    def weighed(self, start_ns: int, end_ns: int) -> Weighed:
        return Weighed(
            start_ns, end_ns, self.covered(start_ns, end_ns), self.starting(start_ns, end_ns)
        )

    def put(self, weighed: Weighed) -> None:
        """It also replaces any that start before its last one ends."""
        start_ns, end_ns = weighed.start_ns, weighed.end_ns
        until_ns = max([end_ns, *(one.end_ns for one in weighed.passages)])
        self._db.run(f"DELETE {_PERIOD}", (self.bridge, start_ns, until_ns))
        self._db.run_many(
            "INSERT INTO passages VALUES (?, ?, ?, ?, ?)",
            [
                (
                    self.bridge,
                    one.start_ns,
                    one.end_ns,
                    one.gross_kn if one.weighed else None,
                    _packed(one),
                )
                for one in weighed.passages
            ],
        )
        for hour in range(start_ns // HOUR_NS, (until_ns - 1) // HOUR_NS + 1):
            whole = hour * HOUR_NS, (hour + 1) * HOUR_NS
            kept = common_periods(self.covered(*whole), [(0, start_ns), (end_ns, 2**62)])
            covered = merge_periods([*kept, *common_periods(weighed.covered, [whole])])
            self._db.run(
                "DELETE FROM weighed_hours WHERE bridge = ? AND hour = ?", (self.bridge, hour)
            )
            if (tally := Tally.of(self.starting(*whole))).passages or covered:
                row = self.bridge, hour, tally.passages, _packed(_Hour(covered, tally))
                self._db.run("INSERT INTO weighed_hours VALUES (?, ?, ?, ?)", row)
        self._db.run("UPDATE bridges SET weighings = weighings + 1 WHERE id = ?", (self.bridge,))

    def revision(self) -> int:
        return int(self._db.value("SELECT weighings FROM bridges WHERE id = ?", (self.bridge,)))

    def _hours(self, first: int, last: int) -> Iterator[_Hour]:
        query = "SELECT record FROM weighed_hours WHERE bridge = ? AND hour BETWEEN ? AND ?"
        for blob in self._db.column(f"{query} ORDER BY hour", (self.bridge, first, last)):
            yield _HOUR.decode(codec.unseal(blob))

    @staticmethod
    def _unpacked(blobs: Iterable[bytes]) -> list[Passage]:
        return [_PASSAGE.decode(codec.unseal(blob)) for blob in blobs]
