"""The worker that publishes a partition's totals and assessments, for the fleet's pages."""

import secrets
import time
from collections.abc import Callable

from spanlife.api.views.cluster_fleet import WATCHED_S, AuditFollower
from spanlife.api.views.forecast_cache import AssessmentCache
from spanlife.ledger.life.assessment import Assessment
from spanlife.ledger.site import Site
from spanlife.operations.cluster import figures
from spanlife.service.cluster.partition import Loaded
from spanlife.service.workers.loop import SiteWorker

_DETAILS_PER_S = 400
_UNWATCHED_SLOWER = 3
_CATCHING_UP_S = 10.0
"""After a takeover, counting comes first."""


class FigurePublisher(SiteWorker):
    def __init__(self, loaded: Loaded, partitions: Callable[[], int]) -> None:
        """`partitions` says how many share this process's time."""
        super().__init__("publishing the fleet's figures", loaded.ledger)
        self._loaded, self._partitions = loaded, partitions
        self._cache = AssessmentCache(loaded.ledger)
        self._follower = AuditFollower(self._cache)
        self._sent_totals: dict[str, tuple[int, bytes]] = {}
        self._sent_assessments: dict[str, tuple[int, list[Assessment]]] = {}
        self._takeovers: int | None = None
        self._assess_from_s = 0.0

    def turn_on(self, site: Site) -> float:
        ledger = self._loaded.ledger
        revisions = {bridge: ledger.revision_of_totals(bridge) for bridge in site.bridges}
        totals = {
            bridge: ledger.totals(bridge)
            for bridge in site.bridges
            if revisions[bridge] is not None
        }
        details = {bridge: [detail for detail, _ in own] for bridge, own in totals.items()}
        with ledger.reading() as store:
            if store.partitions.edition() != ledger.storage.edition or ledger.is_outdated:
                return 0.25
            marks, is_watched = self._follower.follow(store), store.published.is_watched(WATCHED_S)
            # A crash of the database empties what was published.
            for bridge in (name for name in details if marks[name].stamp is None):
                self._sent_totals.pop(bridge, None)
                self._sent_assessments.pop(bridge, None)
            if self._takeovers != ledger.takeovers:
                self._takeovers = ledger.takeovers
                self._sent_totals, self._sent_assessments = {}, {}
                self._assess_from_s = time.monotonic() + _CATCHING_UP_S
                self._follower.adopt(store, details)
        packed = {
            one: (revisions[one] or 0, figures.pack_totals(own)) for one, own in totals.items()
        }
        place = self._loaded.number, self._loaded.writer
        with ledger.storage.unfenced() as store:
            changed = ((b, *one) for b, one in packed.items() if self._sent_totals.get(b) != one)
            store.published.put_totals(*place, changed)
            self._sent_totals = packed
            for bridge, own in details.items():
                audited, assessed = marks[bridge].audited, self._cache.up_to_date(own)
                if assessed and self._is_news(bridge, audited, assessed):
                    stamp, content = secrets.randbits(62), figures.pack_assessments(assessed)
                    store.published.put_assessments(*place, bridge, audited, stamp, content)
                    self._sent_assessments[bridge] = audited, assessed
        if time.monotonic() > self._assess_from_s:
            self._cache.rivals = self._partitions()
            self._cache.renew((pair for own in totals.values() for pair in own), 0, old=is_watched)
        return max(
            site.detail_count() / _DETAILS_PER_S * (1 if is_watched else _UNWATCHED_SLOWER), 1
        )

    def farewell(self) -> None:
        self._cache.close()

    def _is_news(self, bridge: str, audited: int, assessed: list[Assessment]) -> bool:
        was_audited, was = self._sent_assessments.get(bridge, (None, []))
        return was_audited != audited or list(map(id, was)) != list(map(id, assessed))
