"""Which topics the service subscribes to, and which bridge each message is for."""

import re
from collections.abc import Container
from functools import lru_cache

from spanlife.edge.protocol import settings as uplink
from spanlife.ingest.mqtt import Filter, topic_matches_sub
from spanlife.ingest.payloads import PayloadError
from spanlife.ledger.site import Site

ANY_BRIDGE = "spanlife/+/strain"
_USUAL = r"spanlife/[^/#]+/strain"

NO_BRIDGE = PayloadError("no bridge in the site file has this topic", "unknown-bridge")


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

    def topics(self, *, others: bool = True, with_devices: Container[str] = ()) -> list[Filter]:
        """With `others`, frames for bridges that the site lacks arrive too, and are set aside.

        The uplink's topic is needed only for the bridges `with_devices`.
        """
        own = [Filter(topic) for topic in self._filters.values()]
        uplinks = [
            Filter(uplink.topic(name, uplink.UPLINK), is_needed=name in with_devices)
            for name in self._filters
            if self._uplinks
        ]
        if not others:
            return own + uplinks
        usual = tuple(one for one in own if re.fullmatch(_USUAL, one.topic))
        filters = [Filter(ANY_BRIDGE, False, usual), *(one for one in own if one not in usual)]
        if self._uplinks:
            filters.append(Filter(uplink.topic("+", uplink.UPLINK), False, tuple(uplinks)))
        return filters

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
