"""The site file's `[cluster]`."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from spanlife.core.secrets import Secret, SitePath
from spanlife.core.settings import Table
from spanlife.core.tls import require_certificate_for_key
from spanlife.ledger.site import Site

_OneOrMore = Annotated[
    tuple[Secret, ...],
    BeforeValidator(lambda urls: urls if isinstance(urls, list | tuple) else [urls]),
    Field(min_length=1),
]


class ClusterSettings(Table):
    broker_url: _OneOrMore
    """`amqp://USER:PASSWORD@HOST:5672`, or a list with one for each of RabbitMQ's nodes. `amqps://`
    uses TLS. A path names a virtual host."""
    database_url: Secret
    """`postgresql://USER:PASSWORD@HOST:5432/DATABASE`. Add `?sslmode=verify-full` for TLS. Spanlife
    uses the schema `spanlife`."""
    partitions: Annotated[int, Field(ge=1, le=1024)] = 16
    """How many shares the bridges are split into, for the workers. It can grow later, but a bridge
    never moves: only new bridges go to the new partitions."""
    ca_file: SitePath | None = None
    """The authority that signs an `amqps://` broker's certificate. Default: the
    system's authorities."""
    cert_file: SitePath | None = None
    """A client certificate in PEM form, for an `amqps://` broker."""
    key_file: SitePath | None = None
    """That certificate's key. Leave it out if the key is in `cert_file`."""
    key_password: Secret | None = None
    """Unlocks that key."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        schemes = {
            "broker_url": ("amqp://", "amqps://"),
            "database_url": ("postgresql://", "postgres://"),
        }
        for key, urls in (("broker_url", self.broker_url), ("database_url", [self.database_url])):
            if any(
                one.kind == "text" and not one.reveal().startswith(schemes[key]) for one in urls
            ):
                raise ValueError(f"{key} starts with {' or '.join(schemes[key])}")
        require_certificate_for_key(self)
        return self


def misfits(site: Site) -> Iterator[str]:
    """What one machine allows, and a cluster does not."""
    for name, bridge in site.bridges.items():
        topic = bridge.topic or ""
        if "." in topic or "*" in topic or len(topic.encode()) > 255:
            yield (
                f"bridges.{name}.topic: RabbitMQ cannot tell . from / or * from +, so in a cluster "
                "a topic has neither . nor *, and 255 bytes at most"
            )
