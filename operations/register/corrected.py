"""Keys that a correction or a repair has set, so that the site file no longer tells their value."""

from typing import Any

from spanlife.ledger.detail import ChangedKeys, NewLife
from spanlife.ledger.ledger import Ledger
from spanlife.operations.register.reading import KeyPath


def corrected_keys(ledger: Ledger) -> dict[KeyPath, Any]:
    found: dict[KeyPath, Any] = {}
    for detail in (one for bridge in ledger.site.bridges for one in ledger.details(bridge)):
        own: dict[str, Any] = {}
        for correction in detail.corrections.values():
            if isinstance(correction, NewLife):
                own |= {"prior_damage": 0, "past_traffic": []}
            if isinstance(correction, NewLife | ChangedKeys):
                own |= correction.values
        table = "bridges", detail.bridge, "details", detail.id
        found |= {(*table, key): value for key, value in own.items() if value is not None}
    return found
