"""Open a cluster by its site file, and apply that file to it.

The database has the bridges and curves that were last applied, and every process goes by those.
The other tables can hold secrets, so each process takes them from its own copy of the file.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple, Self

from spanlife.core.secrets import Secret
from spanlife.core.settings import Table
from spanlife.core.tls import client_context
from spanlife.edge.protocol import settings as uplink
from spanlife.ingest.amqp import topology
from spanlife.ingest.amqp.nodes import Nodes
from spanlife.ledger import site_changes
from spanlife.ledger.cluster import ClusterLedger
from spanlife.ledger.site import Site
from spanlife.ledger.transaction import Transaction
from spanlife.operations import reloading
from spanlife.operations.cluster import placing
from spanlife.operations.cluster.settings import ClusterSettings
from spanlife.service.site_file import SiteFile
from spanlife.store.archive.files import FOLDER_KEY
from spanlife.store.cluster.server import Server
from spanlife.store.cluster.session import Scope
from spanlife.store.cluster.shelf import SharedArchive
from spanlife.store.cluster.storage import COMMAND, ClusterStorage, Limits
from spanlife.store.errors import LedgerError
from spanlife.store.partitions.partitions import SITE

_FIRST_ENTRY_ID = 1_000_001
"""The ids below it are left for a ledger that moves in, whose records name each other by them."""
_TABLES_KEY, _BINDINGS_KEY, _HISTORY_KEY = "site_tables", "bindings", "earlier_sites"
_REMEMBERED = 1000
_SHARED_TABLES = {"alerts", "influxdb", "storage", "archive", "owner", "map"}


class Applied(NamedTuple):
    """The site in force."""

    site: SiteFile
    edition: int
    partitions: int
    placements: Mapping[str, int]
    has_other_bridges: bool
    """Whether its bridges or curves differ from those of this process's file."""
    applied_digests: Mapping[str, str]
    """Of the tables that all processes must have alike, by name, such as `receivers.planner`."""
    own_digests: Mapping[str, str]
    """Of the same tables in this process's file."""

    @property
    def differing(self) -> list[str]:
        """The tables in which this process's file is not as it was applied."""
        applied, own = self.applied_digests, self.own_digests
        return sorted(name for name in {*applied, *own} if applied.get(name) != own.get(name))

    @property
    def other_receivers(self) -> list[str]:
        """The receivers in force that this process's file lacks, or has otherwise."""
        receivers = (name for name in self.differing if name.startswith("receivers."))
        return [name for name in receivers if name in self.applied_digests]

    def bridges_of(self, partition: int) -> list[str]:
        return [name for name in self.site.bridges if self.placements[name] == partition]

    def warnings(self) -> list[str]:
        advice = "Apply it with `spanlife cluster init`, or copy the applied file here"
        found = []
        if self.has_other_bridges:
            found.append(f"this site file's bridges or curves are not those in force. {advice}")
        if self.differing:
            names = ", ".join(self.differing)
            found.append(f"this site file differs from the applied one in {names}. {advice}")
        return found


class Cluster:
    def __init__(self, file: SiteFile, *, create: bool = False) -> None:
        """With `create`, its tables are made or brought up to date."""
        settings = settings_of(file)
        self.nodes = nodes_of(settings)
        self._server = server = Server(settings.database_url.reveal)
        try:
            identity = server.bring_up_to_date(_FIRST_ENTRY_ID) if create else server.identity()
        except BaseException:
            server.close()
            raise
        self._identity = identity
        base, archive = file.path_of(".").resolve(), file.archive
        self.archive = SharedArchive(base, archive.folder, identity, is_on=archive.max_gb > 0)
        self.fleet = self.storage(0)
        """For snapshots."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._server.close()

    def storage(self, edition: int, limits: Limits = COMMAND) -> ClusterStorage:
        return ClusterStorage(Scope(self._server, self.archive, None), edition, limits=limits)

    def partition_storage(self, partition: int, edition: int, writer: str) -> ClusterStorage:
        return ClusterStorage(Scope(self._server, self.archive, partition), edition, writer)

    def ledger(self, applied: Applied, limits: Limits = COMMAND) -> ClusterLedger:
        """A ledger of the whole fleet."""
        return ClusterLedger(applied.site, self.storage(applied.edition, limits))

    def edition(self) -> int:
        with self.fleet.unfenced() as store:
            return store.partitions.edition()

    def applied(self, file: SiteFile) -> Applied:
        if (applied := self._applied(file)) is None:
            raise LedgerError("no site file has been applied: run `spanlife cluster init`")
        return applied

    def apply(self, file: SiteFile, who: str) -> reloading.Reloaded:
        """Bind its topics, and then put it in force. It may be run again after any failure."""
        earlier, count = self._applied(file), settings_of(file).partitions
        if earlier:  # Marking the archive again would hide that its shared folder is not mounted.
            self.archive.require()
        else:
            self.archive.mark()
        changes = _changes(earlier, file)
        storage = self.storage(earlier.edition if earlier else self.edition())
        with (
            ClusterLedger(earlier.site if earlier else file, storage) as ledger,
            self.nodes.connected("init") as connection,
        ):
            placements, channel = self.place(ledger, file), connection.channel()
            in_force = bindings(earlier.site, placements) if earlier else set()
            topology.declare(channel, map(topology.queue_of, range(SITE, count)))
            bound = self._note_bound(ledger, wanted := bindings(file, placements))
            try:
                topology.bind(channel, wanted)
                # A new edition ends every command that is under way.
                if not earlier or earlier.partitions != count or earlier.warnings():
                    ledger.replace_site(file, partial(self._record, earlier, file, changes, who))
                in_force = wanted
            finally:
                # Other old bindings stay, so that what still comes on them is set aside, not lost.
                keys = {key for _, key in in_force}
                topology.unbind(channel, {one for one in bound - in_force if one[1] in keys})
        return changes

    def place(
        self, ledger: ClusterLedger, site: SiteFile, also: Iterable[str] = ()
    ) -> dict[str, int]:
        """Give each new bridge its partition. Returns every bridge's."""
        with ledger.writing() as transaction:
            partitions, count = transaction.store.partitions, settings_of(site).partitions
            if count < partitions.count():
                raise ValueError(
                    f"cluster.partitions: the cluster has {partitions.count()}, and their number "
                    "can only grow"
                )
            partitions.grow_to(count)
            partitions.place(placing.place(site, partitions.placements(), count, also))
            return partitions.placements()

    def _applied(self, file: SiteFile) -> Applied | None:
        self._server.identity()  # A newer release may have changed the format.
        with self.fleet.snapshot() as store:
            if not (stored := store.meta.get(site_changes.SITE_KEY)):
                return None
            partitions = store.partitions
            facts = partitions.edition(), partitions.count(), partitions.placements()
            digests = json.loads(store.meta.get(_TABLES_KEY) or "{}")
        is_other = stored != file.counted_part()
        site = file.with_counted_part(stored) if is_other else file
        return Applied(site, *facts, is_other, digests, self._digests(file))

    def was_in_force(self, file: SiteFile) -> bool:
        with self.fleet.snapshot() as store:
            history = json.loads(store.meta.get(_HISTORY_KEY) or "[]")
        return self._digest(file) in history

    def _digest(self, file: SiteFile) -> str:
        whole = file.counted_part() + json.dumps(self._digests(file), sort_keys=True)
        return hashlib.sha256(whole.encode()).hexdigest()[:16]

    def _digests(self, file: SiteFile) -> dict[str, str]:
        """Of the tables that all processes must have alike."""
        tables = {name: getattr(file, name) for name in _SHARED_TABLES if getattr(file, name)}
        tables |= {f"receivers.{name}": one for name, one in file.receivers.items()}
        return {name: _slow_digest(_as_text(one), self._identity) for name, one in tables.items()}

    def _note_bound(
        self, ledger: ClusterLedger, new: set[topology.Binding]
    ) -> set[topology.Binding]:
        """Returns every binding that was ever made, since AMQP cannot list them."""
        with ledger.writing() as transaction:
            meta = transaction.store.meta
            bound = new | {
                (queue, key) for queue, key in json.loads(meta.get(_BINDINGS_KEY) or "[]")
            }
            meta.put(_BINDINGS_KEY, json.dumps(sorted(bound)))
        return bound

    def _record(
        self,
        earlier: Applied | None,
        file: SiteFile,
        changes: reloading.Reloaded,
        who: str,
        transaction: Transaction,
    ) -> None:
        """In the transaction that applies it, which has locked the bridges that change."""
        store = transaction.store
        if earlier:
            waiting = store.failures.untried_messages().keys() - store.failures.held_bridges()
            reloading.require_read_alike(earlier.site, file, waiting)
        if earlier and changes.has_changes:
            reloading.audit(transaction, changes, who)
        history = json.loads(store.meta.get(_HISTORY_KEY) or "[]")[-_REMEMBERED:]
        store.meta.put(_HISTORY_KEY, json.dumps([*history, self._digest(file)]))
        store.meta.put(_TABLES_KEY, json.dumps(self._digests(file)))
        store.meta.put(FOLDER_KEY, file.archive.folder)


def settings_of(file: SiteFile) -> ClusterSettings:
    if file.cluster is None:
        raise ValueError(
            "the site file has no [cluster]: add one with broker_url and database_url, or use "
            "`spanlife run` on one machine"
        )
    return file.cluster


def nodes_of(settings: ClusterSettings) -> Nodes:
    return Nodes(settings.broker_url, partial(client_context, settings), bool(settings.cert_file))


def bindings(site: Site, placements: Mapping[str, int]) -> set[topology.Binding]:
    return {
        (topology.queue_of(placements[name]), topology.routing_key(topic))
        for name, bridge in site.bridges.items()
        for topic in (bridge.topic_filter(name), uplink.topic(name, uplink.UPLINK))
    }


def _as_text(table: Table) -> str:
    """The table with its secrets, but without the folders that differ between machines."""
    own = {key: value for key, value in table if isinstance(value, Secret | Path)}
    # Nor its defaults, to which a later release may add.
    plain = table.model_dump(mode="json", exclude=set(own), exclude_defaults=True)
    for key, value in own.items():
        if isinstance(value, Secret):
            plain[key] = Path(value.reference).name if value.kind == "file" else value.reference
    return json.dumps(plain, sort_keys=True)


@lru_cache(maxsize=1024)
def _slow_digest(text: str, salt: str) -> str:
    """So that whoever reads the database cannot cheaply guess a password from it."""
    return hashlib.scrypt(text.encode(), salt=salt.encode(), n=2**13, r=8, p=1, dklen=8).hex()


def _changes(earlier: Applied | None, file: SiteFile) -> reloading.Reloaded:
    if earlier is None:
        return reloading.Reloaded([f"bridges.{name}" for name in file.bridges], [], [], [])
    changes = reloading.compare(earlier.site, file)
    for name in earlier.differing:
        if name in earlier.applied_digests:
            (changes.changed if name in earlier.own_digests else changes.removed).append(name)
        else:
            changes.added.append(name)
    return changes
