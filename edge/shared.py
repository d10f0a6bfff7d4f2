"""A ledger's own terms for a detail, to send or to compare with a device's."""

import json

import msgspec

from spanlife.edge.protocol.detail_config import MOST_EPOCHS, Terms
from spanlife.ledger.detail import Monitored
from spanlife.store.database import Database
from spanlife.store.details import StoredDetail
from spanlife.store.edge import devices

_KEYS = ("factor", "modulus_mpa", "gate_mpa", "lowpass_hz", "notch_hz")


def of_detail(db: Database, detail: Monitored) -> Terms:
    return _terms(db, detail.id, detail.key, {key: getattr(detail.settings, key) for key in _KEYS})


def of_removed(db: Database, name: str, stored: StoredDetail) -> Terms:
    """For a detail that has left the site file, whose history is still to be sent."""
    return _terms(db, name, stored.key, json.loads(stored.settings)["table"])


def _terms(db: Database, name: str, key: int, table: dict[str, object]) -> Terms:
    gauge_epochs = {
        gauge_epoch: weights
        for gauge_epoch, weights in devices.gauge_epochs(db, key).items()
        if gauge_epoch < MOST_EPOCHS
    }
    return msgspec.convert([name, *(table[key] for key in _KEYS), gauge_epochs], Terms)
