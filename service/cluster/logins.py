"""A login for each bridge, as a file that RabbitMQ imports."""

import base64
import csv
import hashlib
import io
import json
import re
import secrets
from pathlib import Path
from typing import Any

from spanlife.core.files import write_whole
from spanlife.edge.protocol import settings as uplink
from spanlife.ingest.amqp import topology
from spanlife.ledger.site import Site

PASSWORDS, DEFINITIONS = "logins.csv", "definitions.json"
_SHA_256 = "rabbit_password_hashing_sha256"
_OWN_QUEUES = "^mqtt-subscription-.*$"


def user_of(bridge: str) -> str:
    return f"bridge-{bridge}"


def write_logins(site: Site, virtual_host: str, folder: Path) -> dict[str, str]:
    """Passwords that the folder already has are kept. Returns each bridge's."""
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    passwords = _read_passwords(folder / PASSWORDS)
    passwords |= {one: secrets.token_hex(16) for one in site.bridges if one not in passwords}
    (table := csv.writer(text := io.StringIO())).writerow(["user", "password"])
    table.writerows((user_of(bridge), password) for bridge, password in passwords.items())
    write_whole(folder / PASSWORDS, text.getvalue().encode(), private=True)
    definitions = _definitions(site, virtual_host, passwords)
    write_whole(folder / DEFINITIONS, json.dumps(definitions, indent=1).encode(), private=True)
    return passwords


def _read_passwords(path: Path) -> dict[str, str]:
    if not path.exists():
        return {}
    rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
    if not all(row.get("user") and row.get("password") for row in rows):
        raise ValueError(f"{path} should have a user and a password in each row, parted by a comma")
    return {row["user"].removeprefix(user_of("")): row["password"] for row in rows}


def _definitions(site: Site, virtual_host: str, passwords: dict[str, str]) -> dict[str, Any]:
    exchange, users, rights, topic_rights = f"^{re.escape(topology.TOPICS)}$", [], [], []
    for name, bridge in site.bridges.items():
        who, both = {"user": user_of(name), "vhost": virtual_host}, f"{exchange}|{_OWN_QUEUES}"
        hashed = {"password_hash": _hashed(passwords[name]), "hashing_algorithm": _SHA_256}
        users.append({"name": user_of(name), "tags": [], **hashed})
        rights.append(who | {"configure": _OWN_QUEUES, "write": both, "read": both})
        sent = map(_pattern, (bridge.topic_filter(name), uplink.topic(name, uplink.UPLINK)))
        heard = _pattern(uplink.topic(name, uplink.CONFIRM))
        topic_rights.append(
            who | {"exchange": topology.TOPICS, "write": "|".join(sent), "read": heard}
        )
    policy = {
        "vhost": virtual_host,
        "name": "spanlife",
        "pattern": exchange,
        "apply-to": "exchanges",
    }
    return {
        "users": users,
        "permissions": rights,
        "topic_permissions": topic_rights,
        "policies": [{**policy, "definition": topology.POLICY, "priority": 0}],
    }


def _hashed(password: str) -> str:
    salt = secrets.token_bytes(4)
    return base64.b64encode(salt + hashlib.sha256(salt + password.encode()).digest()).decode()


def _pattern(topic_filter: str) -> str:
    """A regular expression for the routing keys that an MQTT filter takes."""
    levels = topic_filter.split("/")
    if levels == ["#"]:
        return "^.*$"
    fixed = [r"[^.]*" if level == "+" else re.escape(level) for level in levels if level != "#"]
    return "^" + r"\.".join(fixed) + r"(\..*)?" * (levels[-1] == "#") + "$"
