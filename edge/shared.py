"""What both ends need: a ledger's own settings for a detail, to send or to compare."""

import json

import msgspec

from spanlife.edge.protocol.detail_config import MOST_EPOCHS, SETTINGS_KEYS, DetailConfig
from spanlife.ledger.detail import MonitoredDetail
from spanlife.store.details import StoredDetail
from spanlife.store.stores import BridgeStore


def config_of(store: BridgeStore, detail: MonitoredDetail) -> DetailConfig:
    table = {key: getattr(detail.settings, key) for key in SETTINGS_KEYS}
    return _config(store, detail.id, detail.key, table)


def config_of_removed(store: BridgeStore, name: str, stored: StoredDetail) -> DetailConfig:
    """For a detail that has left the site file, whose history is still to be sent."""
    return _config(store, name, stored.key, json.loads(stored.settings)["table"])


def _config(store: BridgeStore, name: str, key: int, table: dict[str, object]) -> DetailConfig:
    known = store.detail(key).uplinked.gauge_epochs()
    own = {epoch: weights for epoch, weights in known.items() if epoch < MOST_EPOCHS}
    return msgspec.convert([name, *(table[key] for key in SETTINGS_KEYS), own], DetailConfig)
