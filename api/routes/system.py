"""The reload of the site file, and a cluster's partitions."""

import asyncio
from dataclasses import asdict

from fastapi import APIRouter

from spanlife.api.access import CurrentCaller
from spanlife.api.context import API, Action, AppContext
from spanlife.core.view import Time, View
from spanlife.operations import reloading

router = APIRouter(tags=["Service"])


class Reloaded(View):
    added: list[str]
    """Tables, named as in the file: `bridges.north`, `receivers.planner`, `influxdb`."""
    removed: list[str]
    changed: list[str]
    needs_restart: list[str]
    """Edited tables that stay as they were until a restart: such as `mqtt` or `http`."""
    problems: list[str]
    """Empty once the broker has confirmed every topic. The file is in force either way."""
    rescaled: list[str]
    """Gauges with a new unit or calibration, which their past readings do not get."""
    summary: str
    """All of this, for people to read."""


@router.post(f"{API}/site/reload")
async def reload_site(
    app: AppContext, caller: CurrentCaller, body: Action | None = None
) -> Reloaded:
    """Apply the edited site file. A bad edit gives 422 with the cause, and changes nothing."""
    if app.reload is None:
        raise ValueError(reloading.NO_FILE)
    answer = app.reload(caller.signs_as(body.who if body else None))
    # A caller who leaves must not cancel what the run loop is about to answer.
    done = await asyncio.shield(asyncio.wrap_future(answer))
    return Reloaded(**asdict(done), summary=str(done))


class Partition(View):
    name: str
    """Its number, or `site` for the one that sends alerts and takes unknown topics."""
    bridges: int
    worker: str | None
    """The one that last committed to it."""
    last_commit: Time | None
    lag_s: float | None
    """The age of its latest frame when that was committed."""
    waiting: int | None
    """Messages at the broker that no worker has been given. Null if the broker does not say."""
    stalled: bool
    """Nothing has been committed for half a minute."""
    problems: list[str]
    warnings: list[str]


class Partitions(View):
    partitions: list[Partition]


@router.get(f"{API}/partitions")
def partitions(app: AppContext) -> Partitions:
    """Who counts each partition of a cluster, and how far it has got. Empty on one machine."""
    now_ns = app.ledger.clock()
    found = [
        Partition(
            **one._asdict(),
            last_commit=None
            if one.commit_age_s is None
            else now_ns - round(one.commit_age_s * 1e9),
            stalled=one.is_stalled,
        )
        for one in app.status.partitions()
    ]
    return Partitions(partitions=found)
