"""What the routes work with, and the parameters that many of them share."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated

from fastapi import Depends, Path, Query, Request
from pydantic import BaseModel, ConfigDict, Field

from spanlife.api.settings import HttpSettings
from spanlife.api.views.fleet import Fleet
from spanlife.api.views.period import Period
from spanlife.core.status import Status
from spanlife.core.times import SECOND_NS, to_ns
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.record import DetailRecord
from spanlife.monitor.record.policy import END_OF_TIME_NS
from spanlife.monitor.record.summary import Total
from spanlife.operations.preconditions import require_period
from spanlife.operations.register.editor import SiteEditor
from spanlife.operations.reloading import Reloaded

API = "/api/v1"
BRIDGE = f"{API}/bridges/{{bridge}}"
DETAIL = f"{BRIDGE}/details/{{detail}}"

Reload = Callable[[str], Future[Reloaded]]
"""Has the service reload its site file, in someone's name."""


@dataclass(frozen=True, slots=True)
class Context:
    ledger: Ledger
    status: Status
    settings: HttpSettings
    fleet: Fleet
    reload: Reload | None = None
    editor: SiteEditor | None = None
    _turn: threading.Lock = field(default_factory=threading.Lock)

    def turn(self) -> AbstractContextManager[object]:
        """A lock for heavy requests, so that many dashboards slow counting no more than one."""
        return self._turn

    @contextmanager
    def record(self, bridge: str, detail: str) -> Iterator[DetailRecord]:
        with self._turn, self.ledger.record(bridge, detail) as record:
            yield record


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


AppContext = Annotated[Context, Depends(_context)]


@dataclass(frozen=True, slots=True)
class Asked:
    period: Period
    last_ns: int

    def within(self, total: Total) -> Period:
        return self.period.within(total).last(self.last_ns)


async def given_period(
    start: Annotated[datetime | None, Query(description="UTC, unless it names a zone.")] = None,
    end: Annotated[datetime | None, Query(description="Not included.")] = None,
) -> Period:
    period = Period(to_ns(start) if start else 0, to_ns(end) if end else END_OF_TIME_NS)
    require_period(*period)
    return period


Between = Annotated[Period, Depends(given_period)]


async def _asked(
    period: Between,
    last_s: Annotated[
        int | None, Query(ge=1, le=9e9, description="Only so many seconds, up to the last sample.")
    ] = None,
) -> Asked:
    return Asked(period, last_s * SECOND_NS if last_s else END_OF_TIME_NS)


RequestedPeriod = Annotated[Asked, Depends(_asked)]
Offset = Annotated[int, Query(ge=0, le=10**9, description="How many to skip.")]
Limit = Annotated[int, Query(ge=1, le=5000, description="How many to return at most.")]
Before = Annotated[int | None, Query(ge=1, le=2**53, description="The last reply's `next`.")]
Number = Annotated[int, Path(ge=1, le=2**53)]
"""An id in a path. JavaScript holds no larger whole number exactly."""
Text = Annotated[str, Field(max_length=2000)]
Trial = Annotated[bool, Query(description="Show the effect, and store nothing.")]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class Action(Body):
    who: Annotated[str, Field(max_length=100)] | None = None
    """For the audit log, on a service with no tokens. Otherwise the token's name is used."""


class Reasoned(Action):
    why: Text = ""
    """Needed unless it is a trial."""
