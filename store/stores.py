"""What a transaction or a snapshot hands out: the site's store, a bridge's and a detail's."""

from contextlib import AbstractContextManager
from functools import cached_property

from spanlife.store.alerts.alerts import BridgeAlerts, SiteAlerts
from spanlife.store.alerts.evidence import Baselines, Overloads
from spanlife.store.alerts.outbox import Outbox
from spanlife.store.alerts.traces import Traces
from spanlife.store.archive.files import ArchiveFiles
from spanlife.store.archive.index import ArchiveIndex, SiteArchive
from spanlife.store.audit import AuditLog, BridgeAuditLog
from spanlife.store.blocks import Blocks, ScratchBlocks
from spanlife.store.daily_cache import DailyCache
from spanlife.store.details import Corrections, Details
from spanlife.store.doubts import AcceptedDoubts, SignsCache
from spanlife.store.edge.devices import Devices, Quarantine, SiteDevices, UplinkedDetail
from spanlife.store.edge.disk_usage import DiskUsage
from spanlife.store.edge.send_queue import SendQueue, SiteSendQueue
from spanlife.store.failures import Failures, HeldMessages, SiteFailures
from spanlife.store.influx_marks import InfluxMarks, SiteInfluxMarks
from spanlife.store.inspections import Inspections
from spanlife.store.integrity.damage import Integrity
from spanlife.store.meta import Counters, Meta
from spanlife.store.partitions.moving_in import Move
from spanlife.store.partitions.partitions import Partitions
from spanlife.store.partitions.published import Published
from spanlife.store.portfolio.photos import Photos
from spanlife.store.portfolio.reports import Reports
from spanlife.store.readings.accounts import Accounts, Incidents, SiteIncidents
from spanlife.store.readings.corrections import Imports, ReadingCorrections
from spanlife.store.readings.rebuilds import Displaced, PastSettings, Rebuilds, SiteRebuilds
from spanlife.store.readings.thermometers import Thermometers
from spanlife.store.rejected import RejectedMessages
from spanlife.store.spool import SiteSpool, Spool
from spanlife.store.tables import BridgeTables, DetailTables, SiteTables
from spanlife.store.timers import SiteTimers, Timers
from spanlife.store.tokens import Tokens
from spanlife.store.weighing.passages import Passages
from spanlife.store.weighing.queue import SiteWeighingQueue, WeighingQueue


class DetailStore(DetailTables):
    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self._db, self.bridge, self.key)

    @property
    def daily_cache(self) -> DailyCache:
        return DailyCache(self._db, self.bridge, self.key, self.blocks.first_unsaved_day())

    @property
    def signs(self) -> SignsCache:
        return SignsCache(self._db, self.bridge, self.key, self.blocks.unsaved_hours())

    @property
    def accepted_doubts(self) -> AcceptedDoubts:
        return AcceptedDoubts(self._db, self.bridge, self.key)

    @property
    def corrections(self) -> Corrections:
        return Corrections(self._db, self.bridge, self.key)

    @property
    def inspections(self) -> Inspections:
        return Inspections(self._db, self.bridge, self.key)

    @property
    def photos(self) -> Photos:
        return Photos(self._db, self.bridge, self.key)

    @property
    def overloads(self) -> Overloads:
        return Overloads(self._db, self.bridge, self.key)

    @property
    def baselines(self) -> Baselines:
        return Baselines(self._db, self.bridge, self.key)

    @property
    def influx_marks(self) -> InfluxMarks:
        return InfluxMarks(self._db, self.bridge, self.key)

    @property
    def uplinked(self) -> UplinkedDetail:
        return UplinkedDetail(self._db, self.bridge, self.key)

    @property
    def displaced(self) -> Displaced:
        return Displaced(self._db, self.bridge, self.key)


class ScratchDetailStore(DetailStore):
    """Keeps changes to the blocks in memory, so that a reader can count and store nothing."""

    @cached_property
    def blocks(self) -> Blocks:
        return ScratchBlocks(self._db, self.bridge, self.key)


class BridgeStore(BridgeTables):
    def detail(self, key: int, *, scratch: bool = False) -> DetailStore:
        return (ScratchDetailStore if scratch else DetailStore)(self._db, self.bridge, key)

    def savepoint(self) -> AbstractContextManager[None]:
        """If the block raises, its writes are undone and the transaction goes on."""
        return self._db.savepoint()

    @property
    def details(self) -> Details:
        return Details(self._db, self.bridge)

    @property
    def spool(self) -> Spool:
        return Spool(self._db, self.bridge)

    @property
    def archive(self) -> ArchiveIndex:
        return ArchiveIndex(self._db, self.bridge)

    @property
    def passages(self) -> Passages:
        return Passages(self._db, self.bridge)

    @property
    def weighing_queue(self) -> WeighingQueue:
        return WeighingQueue(self._db, self.bridge)

    @property
    def accounts(self) -> Accounts:
        return Accounts(self._db, self.bridge)

    @property
    def incidents(self) -> Incidents:
        return Incidents(self._db, self.bridge)

    @property
    def reading_corrections(self) -> ReadingCorrections:
        return ReadingCorrections(self._db, self.bridge)

    @property
    def imports(self) -> Imports:
        return Imports(self._db, self.bridge)

    @property
    def rebuilds(self) -> Rebuilds:
        return Rebuilds(self._db, self.bridge)

    @property
    def past_settings(self) -> PastSettings:
        return PastSettings(self._db, self.bridge)

    @property
    def thermometers(self) -> Thermometers:
        return Thermometers(self._db, self.bridge)

    @property
    def archive_files(self) -> ArchiveFiles:
        return ArchiveFiles(self._db)

    @property
    def rejected(self) -> RejectedMessages:
        return RejectedMessages(self._db)

    @property
    def timers(self) -> Timers:
        return Timers(self._db, self.bridge)

    @property
    def alerts(self) -> BridgeAlerts:
        return BridgeAlerts(self._db, self.bridge)

    @property
    def traces(self) -> Traces:
        return Traces(self._db, self.bridge)

    @property
    def audit(self) -> BridgeAuditLog:
        return BridgeAuditLog(self._db, self.bridge)

    @property
    def counters(self) -> Counters:
        return Counters(self._db)

    @property
    def failures(self) -> Failures:
        return Failures(self._db, self.bridge)

    @property
    def held_messages(self) -> HeldMessages:
        return HeldMessages(self._db, self.bridge)

    @property
    def send_queue(self) -> SendQueue:
        return SendQueue(self._db, self.bridge)

    @property
    def devices(self) -> Devices:
        return Devices(self._db, self.bridge)

    @property
    def quarantine(self) -> Quarantine:
        return Quarantine(self._db, self.bridge)


class Store(SiteTables):
    """What the bridges share, and the queries that look across them."""

    def bridge(self, bridge: str) -> BridgeStore:
        self._db.claim(bridge)
        return BridgeStore(self._db, bridge)

    def alerts_of(self, bridge: str | None) -> BridgeAlerts:
        """With None, those about the site itself, such as a receiver that cannot be reached."""
        self._db.claim(bridge)
        return BridgeAlerts(self._db, bridge)

    def savepoint(self) -> AbstractContextManager[None]:
        """If the block raises, its writes are undone and the transaction goes on."""
        return self._db.savepoint()

    def revisions(self) -> dict[str, int]:
        """By bridge. A command raises one to make the service load that bridge again."""
        return dict(self._db.rows(f"SELECT id, revision FROM bridges WHERE {self._db.own('id')}"))

    def count_blocks(self, most: int) -> int:
        query = "SELECT count(*) FROM (SELECT 1 FROM blocks LIMIT ?) AS some_blocks"
        return int(self._db.value(query, (most,)))

    def damage_report(self) -> list[str]:
        """What the database finds wrong with its own file."""
        return self._db.damage_report()

    def move_in(self, source: "Store") -> Move:
        """From a one-machine ledger, into this transaction of a cluster."""
        return Move(source._db, self._db)

    @property
    def partitions(self) -> Partitions:
        """Only a cluster has these tables, and those of `published`."""
        return Partitions(self._db)

    @property
    def published(self) -> Published:
        return Published(self._db)

    @property
    def weighing_queue(self) -> SiteWeighingQueue:
        return SiteWeighingQueue(self._db)

    @property
    def integrity(self) -> Integrity:
        return Integrity(self._db)

    @property
    def meta(self) -> Meta:
        return Meta(self._db)

    @property
    def counters(self) -> Counters:
        return Counters(self._db)

    @property
    def audit(self) -> AuditLog:
        return AuditLog(self._db)

    @property
    def reports(self) -> Reports:
        return Reports(self._db)

    @property
    def tokens(self) -> Tokens:
        return Tokens(self._db)

    @property
    def rejected(self) -> RejectedMessages:
        return RejectedMessages(self._db)

    @property
    def alerts(self) -> SiteAlerts:
        return SiteAlerts(self._db)

    @property
    def outbox(self) -> Outbox:
        return Outbox(self._db)

    @property
    def spool(self) -> SiteSpool:
        return SiteSpool(self._db)

    @property
    def archive(self) -> SiteArchive:
        return SiteArchive(self._db)

    @property
    def archive_files(self) -> ArchiveFiles:
        return ArchiveFiles(self._db)

    @property
    def incidents(self) -> SiteIncidents:
        return SiteIncidents(self._db)

    @property
    def rebuilds(self) -> SiteRebuilds:
        return SiteRebuilds(self._db)

    @property
    def timers(self) -> SiteTimers:
        return SiteTimers(self._db)

    @property
    def failures(self) -> SiteFailures:
        return SiteFailures(self._db)

    @property
    def influx_marks(self) -> SiteInfluxMarks:
        return SiteInfluxMarks(self._db)

    @property
    def send_queue(self) -> SiteSendQueue:
        return SiteSendQueue(self._db)

    @property
    def devices(self) -> SiteDevices:
        return SiteDevices(self._db)

    @property
    def disk_usage(self) -> DiskUsage:
        return DiskUsage(self._db)
