"""Copy a one-machine ledger's rows into a cluster, in the caller's one transaction.

Stored values go as they are. Ids are kept unless the cluster has them already.
"""

import json
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

from spanlife.store import audit
from spanlife.store.archive.index import FileState
from spanlife.store.checksums import checksum, is_sound
from spanlife.store.database.base import Database
from spanlife.store.database.dialect import listed
from spanlife.store.errors import LedgerError
from spanlife.store.meta import Counters, Meta
from spanlife.store.readings import thermometers
from spanlife.store.readings.rebuilds import Rebuilds

OF_BRIDGES = (
    *("details", "spool", "kept_frames", "alerts", "news", "duties", "failures", "held_messages"),
    *("uplink_devices", "uplink_held", "accounts", "incidents", "reading_corrections", "imports"),
    *("past_settings", "archive_files", "archive_spans", "passages", "weighed_hours", "to_weigh"),
)
OF_DETAILS = (
    *("blocks", "block_parts", "summaries", "fringes", "corrections", "inspections", "photos"),
    *("eras", "uplink_provisional", "overloads", "surveys", "accepted_doubts", "displaced"),
    *("influx_rewrites", "emptied", "to_infer"),
    # After the summaries, whose triggers empty them.
    *("measured_days", "signs", "probes"),
)
OF_SITE = (
    *("audit", "audit_outcomes", "reports", "tokens", "rejected"),
    *("outbox", "deliveries", "delivery_failures", "recipients"),
)
BY_HAND = ("bridges", "rebuilds", "counters", "meta")
"""These have copying code of their own. A test checks that the lists name every table."""
LEFT_BEHIND = ("sign_ins", "edge_bridges", "edge_units", "edge_flying", "edge_overloads")

_NUMBERED = {
    "details": ("details.key", *(f"{table}.detail" for table in OF_DETAILS)),
    "audit": (
        *("audit.id", "audit_outcomes.entry", "corrections.id", "inspections.id"),
        "photos.inspection",
    ),
    "archive_files": ("archive_files.id", "archive_spans.file"),
    "outbox": ("outbox.id", "deliveries.message", "delivery_failures.message"),
    **{table: (f"{table}.id",) for table in ("news", "held_messages", "rejected", "tokens")},
    "incidents": ("incidents.id",),
}
"""Each table that gives out ids, with the columns that hold them."""
_WITH_IDS_INSIDE = {
    "imports": "imports",
    "reading_corrections": "corrections of readings",
    "accepted_doubts": "accepted doubts",
    "reports": "issued reports",
}
_KEPT_VALUES = (thermometers.KEY_PREFIX, "digest ", "receiver-test:", "influx_destination")
_IN_USE = (
    "SELECT bridge FROM details WHERE head_hour IS NOT NULL "
    "OR key IN (SELECT detail FROM corrections UNION SELECT detail FROM inspections) "
    "UNION SELECT id FROM bridges WHERE EXISTS (SELECT 1 FROM spool WHERE bridge = bridges.id) "
    + " ".join(
        f"OR EXISTS (SELECT 1 FROM {table} WHERE bridge = bridges.id)"
        for table in ("held_messages", "archive_files", "uplink_held", "weighed_hours")
    )
)
_BATCH_ROWS, _BATCH_BYTES = 1000, 8 << 20

Row = dict[str, Any]


class Move:
    def __init__(self, source: Database, target: Database) -> None:
        """Raises LedgerError if the ledger cannot move in. The target's bridges are claimed."""
        self._source, self._target = source, target
        every, in_use = source.column("SELECT id FROM bridges"), set(source.column(_IN_USE))
        for bridge in (*every, None):
            target.claim(bridge)
        taken = set(target.column(_IN_USE))
        if both := sorted(in_use & taken):
            raise LedgerError(
                f"the cluster already has data of {', '.join(both[:5])}, and nothing was changed. "
                "A bridge moves in once, and before any worker counts it"
            )
        taken.update(target.column("SELECT DISTINCT bridge FROM alerts"))
        self.bridges = [one for one in every if one in in_use or one not in taken]
        self._offsets = {table: self._offset(table) for table in _NUMBERED}
        self._refuse_ids_inside()

    @property
    def audit_offset(self) -> int:
        return self._offsets["audit"]

    def copy(self, archive_folder: str, lacking_files: Collection[int]) -> None:
        """`lacking_files` are those of the archive that could not be copied, by their ids."""

        def in_new_place(file: Row) -> None:
            file["folder"] = archive_folder
            if file["id"] in lacking_files:
                file["state"] = FileState.ABSENT

        self._make_room()
        self._copy_bridges()
        own = f"bridge {self._source.sql.among_texts.format('?1')}"
        for table in OF_BRIDGES:
            where = f"{own} OR coalesce(bridge, '') = ''"
            self._copy(table, where, in_new_place if table == "archive_files" else None)
        for table in OF_DETAILS:
            self._copy(table, f"detail IN (SELECT key FROM details WHERE {own})")
        for table in OF_SITE:
            self._copy(table, "?1 = ?1", self._renumber_undone if table == "audit" else None)
        self._copy_values()
        self._go_on_from_there()

    def _offset(self, table: str) -> int:
        column = _NUMBERED[table][0].partition(".")[2]
        highest = self._source.value(f"SELECT max({column}) FROM {table}") or 0
        if not self._target.value(f"SELECT 1 FROM {table} WHERE {column} <= ? LIMIT 1", (highest,)):
            return 0
        return int(self._target.value(f"SELECT max({column}) FROM {table}"))

    def _refuse_ids_inside(self) -> None:
        has = _WITH_IDS_INSIDE.items() if self.audit_offset else ()
        kinds = [kind for table, kind in has if self._source.value(f"SELECT 1 FROM {table}")]
        kinds += ["records of conflicts or wrong clocks"] * bool(self._offsets["incidents"])
        if kinds:
            raise LedgerError(
                f"another ledger has moved in with the same ids, and this one's {', '.join(kinds)} "
                "cannot be renumbered. Nothing was changed. Only one such ledger can move into a "
                "cluster, and it must be the first"
            )

    def _make_room(self) -> None:
        """The bridges have no data here, but `cluster init` has listed their details."""
        own, bridges = f"bridge {self._target.sql.among_texts.format('?')}", (listed(self.bridges),)
        for table in OF_DETAILS:
            statement = f"DELETE FROM {table} WHERE detail IN (SELECT key FROM details WHERE {own})"
            self._target.run(statement, bridges)
        for table in (*OF_BRIDGES, "rebuilds", "published_totals", "published_assessments"):
            self._target.run(f"DELETE FROM {table} WHERE {own}", bridges)

    def _copy_bridges(self) -> None:
        columns = [one for one in self._source.columns_of("bridges") if one != "revision"]
        names, marks = ", ".join(columns), ", ".join("?" * len(columns))
        rows = self._source.rows(f"SELECT {names} FROM bridges")
        self._target.run_many(
            f"INSERT INTO bridges ({names}) VALUES ({marks}) ON CONFLICT (id) DO UPDATE SET "
            + "".join(f"{one} = excluded.{one}, " for one in columns)
            + "revision = bridges.revision + 1",
            [row for row in rows if row[0] in self.bridges],
        )
        for bridge in self.bridges:
            for job in Rebuilds(self._source, bridge).all():
                job.id, job.entry_id = 0, job.entry_id and job.entry_id + self.audit_offset
                Rebuilds(self._target, bridge).put(job)

    def _copy(self, table: str, where: str, change: Callable[[Row], None] | None = None) -> None:
        columns = self._source.columns_of(table)
        names, marks = ", ".join(f'"{one}"' for one in columns), ", ".join("?" * len(columns))
        order = "ORDER BY rowid" if "rowid" in self._target.columns_of(table) else ""
        # Another ledger may have had the same token, recipient or alert about the site.
        repeats = "ON CONFLICT DO NOTHING" * (
            table in ("tokens", "recipients", "alerts", "failures")
        )
        shifts = {
            column: self._offsets[owner]
            for owner, held in _NUMBERED.items()
            for column in columns
            if f"{table}.{column}" in held
        }
        query = f"SELECT {names} FROM {table} WHERE {where} {order}"
        rows = (
            dict(zip(columns, one, strict=True))
            for one in self._source.stream(query, (listed(self.bridges),))
        )
        for batch in _batches(rows, change, shifts):
            self._target.run_many(
                f"INSERT INTO {table} ({names}) VALUES ({marks}) {repeats}", batch
            )

    def _renumber_undone(self, entry: Row) -> None:
        columns = audit.COLUMNS.split(", ")
        if self.audit_offset and is_sound(entry["checksum"], *map(entry.get, columns)):
            facts = json.loads(entry["facts"])
            for key in ("undoes", "inspection"):
                if isinstance(facts.get(key), int):
                    facts[key] += self.audit_offset
                    entry["facts"] = json.dumps(facts)
            entry["checksum"] = checksum(*map(entry.get, columns))

    def _copy_values(self) -> None:
        for name, count in Counters(self._source).all().items():
            Counters(self._target).add(name, count)
        theirs, ours = Meta(self._source), Meta(self._target)
        for key in self._source.column("SELECT key FROM meta"):
            is_of_bridge = key.removeprefix(thermometers.KEY_PREFIX) in self.bridges
            if key.startswith(_KEPT_VALUES) and (is_of_bridge or ours.get(key) is None):
                ours.put(key, theirs.get(key))

    def _go_on_from_there(self) -> None:
        """Later ids lie above those copied, and each worker loads its partition anew."""
        for table, (held, *_) in _NUMBERED.items():
            column = held.partition(".")[2]
            sequence = f"pg_get_serial_sequence('{table}', '{column}')"
            highest = f"greatest(max({column}), nextval({sequence}))"
            self._target.value(f"SELECT setval({sequence}, {highest}) FROM {table}")
        self._target.run(
            "UPDATE partitions SET spooled = greatest(spooled, ?), takeovers = takeovers + 1 "
            "WHERE number >= 0",
            (self._source.newest_frame_id(None),),
        )


def _batches(
    rows: Iterator[Row], change: Callable[[Row], None] | None, shifts: Mapping[str, int]
) -> Iterator[list[Sequence[object]]]:
    batch, size_bytes = list[Sequence[object]](), 0
    for row in rows:
        if change:
            change(row)
        batch.append(
            [value + shifts[name] if name in shifts else value for name, value in row.items()]
        )
        size_bytes += sum(len(value) for value in row.values() if isinstance(value, bytes | str))
        if len(batch) >= _BATCH_ROWS or size_bytes >= _BATCH_BYTES:
            yield batch
            batch, size_bytes = [], 0
    yield batch
