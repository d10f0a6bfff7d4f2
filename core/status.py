"""What the running service says about itself, for `/healthz`, `/metrics` and the pages."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import NamedTuple


class Metric(NamedTuple):
    name: str
    """Without the `spanlife_` prefix. One that ends in `_total` is a counter."""
    help: str
    value: float
    labels: Mapping[str, str] = {}


class PartitionState(NamedTuple):
    """Of one partition of a cluster."""

    name: str
    bridges: int
    worker: str | None
    commit_age_s: float | None
    lag_s: float | None
    waiting: int | None
    is_stalled: bool
    problems: Sequence[str]
    warnings: Sequence[str]


@dataclass(frozen=True, slots=True)
class Status:
    problems: Callable[[], list[str]] = list
    """Why the service cannot count. Empty when it is healthy."""
    metrics: Callable[[], Iterable[Metric]] = list
    broker_url: str = ""
    simulated: bool = False
    warnings: Callable[[], list[str]] = list
    """What has lost messages or could, although the service counts."""
    stoppages: Callable[[], list[str]] = list
    """What other processes of a cluster fail to count. It does not make this one unhealthy."""
    partitions: Callable[[], list[PartitionState]] = list


@cache
def version() -> str:
    try:
        return metadata.version("spanlife")
    except metadata.PackageNotFoundError:
        return "unknown (not installed as a package)"
