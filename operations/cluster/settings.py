"""The site file's `[cluster]`."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from spanlife.core.secrets import Secret, SitePath
from spanlife.core.settings import Table
from spanlife.ledger.site import Site

_OneOrMore = Annotated[
    tuple[Secret, ...],
    BeforeValidator(lambda urls: urls if isinstance(urls, list | tuple) else [urls]),
    Field(min_length=1),
]


class ClusterSettings(Table):
    broker_url: _OneOrMore
    """Of each of RabbitMQ's nodes."""
    database_url: Secret
    partitions: Annotated[int, Field(ge=1, le=1024)] = 16
    ca_file: SitePath | None = None
    """These are for an amqps:// broker. PostgreSQL's TLS is set in its URL."""
    cert_file: SitePath | None = None
    key_file: SitePath | None = None
    key_password: Secret | None = None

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
        if (self.key_file or self.key_password) and not self.cert_file:
            raise ValueError("key_file and key_password need a cert_file")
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
