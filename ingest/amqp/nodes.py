"""Connect to whichever of the broker's nodes answers."""

import itertools
import random
import re
import ssl
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import pika
from pika.adapters.thread_safe_connection import Connection
from pika.adapters.utils.connection_workflow import AMQPConnectorException
from pika.credentials import ExternalCredentials
from pika.exceptions import AMQPError

from spanlife.core.secrets import Secret

HEARTBEAT_S = 5
"""The broker gives a silent worker's partitions to another after about three of these."""
_CONNECT_S = 5.0
_OLDEST_VERSION = 4
"""The first in which a single active consumer has a priority."""
_EXPECTED = "broker_url: expected amqp://USER:PASSWORD@HOST:PORT, or amqps:// for TLS"


class BrokerError(ConnectionError):
    pass


class Address(NamedTuple):
    is_tls: bool
    host: str
    port: int
    virtual_host: str
    user: str | None
    password: str

    @classmethod
    def of(cls, url: str) -> "Address":
        """No error repeats the URL, which may hold the password."""
        try:
            parts = urlsplit(url)
            port = parts.port or {"amqp": 5672, "amqps": 5671}[parts.scheme]
        except (ValueError, KeyError):
            raise ValueError(_EXPECTED) from None
        if parts.scheme not in ("amqp", "amqps") or not parts.hostname or parts.query:
            raise ValueError(_EXPECTED)
        login = parts.username and unquote(parts.username), unquote(parts.password or "")
        return cls(
            parts.scheme == "amqps", parts.hostname, port, unquote(parts.path[1:]) or "/", *login
        )

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"amqp{'s' * self.is_tls}://{host}:{self.port}"

    def __repr__(self) -> str:
        return str(self)


class Nodes:
    def __init__(
        self, urls: Sequence[Secret], tls: Callable[[], ssl.SSLContext], has_certificate: bool
    ) -> None:
        self._urls, self._tls, self._has_certificate = urls, tls, has_certificate
        # Workers spread over the nodes, and one whose node has failed tries the next.
        self._turns = itertools.count(random.randrange(len(urls)))

    def addresses(self) -> list[Address]:
        addresses = [Address.of(url.reveal()) for url in self._urls]
        # The library would fall back on RabbitMQ's well-known default login.
        if any(not (one.user or (one.is_tls and self._has_certificate)) for one in addresses):
            raise ValueError("broker_url names no user: write it as amqp://USER:PASSWORD@HOST:PORT")
        return addresses

    @contextmanager
    def connected(self, name: str, only: Address | None = None) -> Iterator[Connection]:
        """Any failure of the broker in the block is raised as BrokerError."""
        addresses, causes = [only] if only else self.addresses(), []
        for _ in addresses:
            address = addresses[next(self._turns) % len(addresses)] if only is None else only
            try:
                connection = Connection(
                    self._parameters(address, name), timeout=_CONNECT_S, work_queue_maxsize=0
                )
            except (AMQPError, AMQPConnectorException, OSError) as error:
                causes.append(f"RabbitMQ at {address}: {_cause(error)}")
                continue
            try:
                if int((version := self.version_of(connection)).split(".")[0]) < _OLDEST_VERSION:
                    raise BrokerError(
                        f"{address} has RabbitMQ {version}, and a cluster needs {_OLDEST_VERSION}"
                    )
                yield connection
            except Exception as error:
                # pika raises a bare one on a connection that it has had to close by force.
                if not (isinstance(error, AMQPError | TimeoutError) or type(error) is Exception):
                    raise
                raise BrokerError(f"RabbitMQ at {address}: {_cause(error)}") from None
            finally:
                connection.abort(timeout=2)
            return
        raise BrokerError("; ".join(sorted(causes)))

    @staticmethod
    def version_of(connection: Connection) -> str:
        # pika's threaded connection has no public way to the server's properties.
        return str((connection._connection.server_properties or {}).get("version", "0"))

    def _parameters(self, address: Address, name: str) -> pika.ConnectionParameters:
        user = address.user
        return pika.ConnectionParameters(
            host=address.host,
            port=address.port,
            virtual_host=address.virtual_host,
            credentials=pika.PlainCredentials(user, address.password)
            if user
            else ExternalCredentials(),
            ssl_options=pika.SSLOptions(self._tls(), address.host) if address.is_tls else None,
            heartbeat=HEARTBEAT_S,
            socket_timeout=_CONNECT_S,
            blocked_connection_timeout=2 * HEARTBEAT_S,
            client_properties={"connection_name": f"spanlife {name}"},
        )


def _cause(error: BaseException) -> str:
    text = repr(error)
    if "ACCESS_REFUSED - Login" in text:
        return "it refuses the login: check the user and the password in broker_url"
    if "NOT_FOUND - no queue" in text:
        return "it lacks the cluster's queues: run `spanlife cluster init`"
    if "ConnectionRefusedError" in text:
        return "the connection is refused"
    if found := re.search(r"\[SSL: [^(]*", text):
        return found[0].strip()
    if "gaierror" in text:
        return "its name cannot be looked up"
    if isinstance(error, TimeoutError) or "Timeout" in text:
        return "it does not answer"
    return str(getattr(error, "reply_text", "") or str(error) or text)
