"""A message from the broker, before anything is made of it."""

from typing import NamedTuple


class Received(NamedTuple):
    topic: str
    payload: bytes
    received_ns: int
    """By the service's clock. Its stamps are judged by this time, however much later it is used."""
