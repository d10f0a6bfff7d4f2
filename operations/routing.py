"""Which topics the service subscribes to, and which bridge each message is for."""

import re
from functools import lru_cache

from spanlife.edge.protocol import settings as uplink
from spanlife.ingest.mqtt import topic_matches_sub
from spanlife.ledger.site import Site

ANY_BRIDGE = "spanlife/+/strain"
_USUAL = r"spanlife/[^/#]+/strain"


class Routes:
    def __init__(self, site: Site, *, uplinks: bool = True, earlier: Site | None = None) -> None:
        """An edge device takes no `uplinks`: on a shared broker it would confirm its own.

        What is still under way on a topic that a bridge had in an `earlier` site goes to it too.
        """
        self._uplinks = uplinks
        self._filters = {name: bridge.topic_filter(name) for name, bridge in site.bridges.items()}
        had = earlier.bridges if earlier else {}
        self._earlier = {name: had[name].topic_filter(name) for name in site.bridges if name in had}
        self.bridges_of = lru_cache(maxsize=65_536)(self._match)

    def topics(self, *, others: bool = True) -> list[str]:
        """With `others`, frames for bridges that the site lacks arrive too, and are set aside."""
        own = [t for t in self._filters.values() if not (others and re.fullmatch(_USUAL, t))]
        if self._uplinks:
            names = ["+"] if others else list(self._filters)
            own += [uplink.topic(name, uplink.UPLINK) for name in names]
        return [ANY_BRIDGE, *own] if others else own

    def _match(self, topic: str) -> list[str] | None:
        """Empty if the site has no such bridge. None for a message that is not meant for us."""
        if named := uplink.bridge_and_direction(topic):
            bridge, direction = named
            if direction == uplink.CONFIRM or not self._uplinks:
                return None
            return [bridge] if bridge in self._filters else []
        return _matching(self._filters, topic) or _matching(self._earlier, topic)


def _matching(filters: dict[str, str], topic: str) -> list[str]:
    return [name for name, wanted in filters.items() if topic_matches_sub(wanted, topic)]
