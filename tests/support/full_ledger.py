"""A ledger with a row in every table, as a centre that is also an edge device has."""

import tomllib

import numpy as np

from spanlife.edge.device.device import Edge
from spanlife.edge.protocol.settings import UplinkSettings
from spanlife.ledger.intake import import_frames
from spanlife.monitor.running_totals.figures import FlushAt
from spanlife.operations import corrections, inspections
from spanlife.operations.alerting import actions, dispatch
from spanlife.service.site_file import SiteFile
from spanlife.store import tokens
from support.alerting import Watched
from support.edge import Pair
from support.ledger import DAY, HOUR, MINUTE, MONDAY, MPA_PER_MICROSTRAIN, feed, frame, one_pass

SITE_TEXT = """
[storage]
spool_mb = 0.05

[receivers.planner]
url = "http://127.0.0.1:1/never-called"

[bridges.north.gauges.g1]
unit = "microstrain"
rate_hz = 50
triggered = true
longest_quiet_s = 14400

[bridges.north.gauges.g2]
unit = "microstrain"
rate_hz = 50
triggered = true
longest_quiet_s = 14400
calibration = 1.25

[bridges.north.details.weld]
gauge = "g1"
curve = "en1993:71"
overload_mpa = 100
past_traffic = [{ years = 40 }]

[bridges.north.details.hanger]
gauge = "g2"
curve = "en1993:56"
prior_damage = 0.6

[bridges.south.gauges.g1]
unit = "microstrain"
rate_hz = 50

[bridges.south.details.rivet]
gauge = "g1"
curve = "en1993:71"
overload_mpa = 100

[bridges.south.details.plate]
gauge = "g1"
curve = "en1993:71"
factor = 1.5
"""
NOW_NS = MONDAY + 3 * DAY
_SECONDS = np.arange(1500) / 50
_HOURS = [hour for hour in range(0, 72, 3) if hour not in (30, 33)]
_SPIKE_HOUR, _OVERLOAD_HOUR, _SPIKE_SAMPLE = 12, 48, 200


def site(text=SITE_TEXT):
    return SiteFile.model_validate(tomllib.loads(text))


def train(hour):
    """Microstrain. No random numbers: a later NumPy may draw others from the same seed."""
    height = 600 if hour == _OVERLOAD_HOUR else 250 + hour
    hump = np.exp(-(((_SECONDS - 15) / 3) ** 2))
    return height * hump * (0.85 + 0.15 * np.cos(6 * (_SECONDS - 15))) + np.sin(7.3 * _SECONDS)


def weld_damage(*later):
    """One pass over all that the weld's gauge saw, less the spike, and then over `later`."""
    trains = [train(hour) for hour in _HOURS]
    trains[_HOURS.index(_SPIKE_HOUR)][_SPIKE_SAMPLE] = np.nan
    return one_pass(1.1 * MPA_PER_MICROSTRAIN * np.concatenate([*trains, *later]))


def rivet_strain():
    strain = train(_OVERLOAD_HOUR)
    strain[100] = np.nan
    return strain


def _both_gauges(hour):
    strain = np.stack([train(hour), 0.6 * train(hour)])
    strain[0, _SPIKE_SAMPLE] += 3000 * (hour == _SPIKE_HOUR)
    return frame(strain, MONDAY + hour * HOUR, 50.0, ("g1", "g2"))


def write(folder):
    """Leaves the ledger in `folder / "centre"`. Returns the uplinks, and the answers to them."""
    earlier = site(SITE_TEXT.replace("calibration = 1.25", ""))
    with Watched(earlier, folder / "centre", MONDAY + MINUTE) as centre:
        import_frames(centre, "north", [_both_gauges(_HOURS[0])])
    on_device = site(SITE_TEXT.replace("factor = 1.5", "factor = 1.4"))
    on_device = on_device.model_copy(update={"bridges": {"south": on_device.bridges["south"]}})
    with Pair(folder, on_device, site(), NOW_NS - 2 * MINUTE) as pair:
        centre = pair.centre
        import_frames(centre, "north", map(_both_gauges, _HOURS[1:-1]))
        feed(pair.device, [frame(rivet_strain(), NOW_NS - 3 * MINUTE, 50.0)], "south")
        pair.run(60)
        for detail, correction in [
            ("weld", corrections.change({"factor": 1.1})),
            ("hanger", corrections.exclude(MONDAY + 6 * HOUR, MONDAY + 7 * HOUR)),
            ("hanger", corrections.rezero(MONDAY + 31 * HOUR)),
            ("hanger", corrections.repair(MONDAY + HOUR, {"prior_damage": 0.55})),
            ("hanger", corrections.change({"gamma_mf": 1.15})),
        ]:
            corrections.apply(centre, "north", detail, correction, "engineer", "a survey")
        pair.deliver([("spanlife/north/strain", b"not a frame")])
        with centre.writing() as transaction:
            inspections.add(
                transaction,
                "north",
                "weld",
                method="visual",
                who="planner",
                at_ns=MONDAY + DAY,
            )
        pair.run(55)
    with Watched(site(), folder / "centre", NOW_NS - 30 * MINUTE) as centre:
        centre.wait(0)
        centre.wait(30 * 60)
        with centre.writing() as transaction:
            dispatch.dispatch_events(transaction, transaction.now_ns)
        with centre.reading() as store:
            first = actions.find(store, "north")[0]
        actions.resolve(centre, first.id, "inspected", "planner")
    _leave_work_under_way(folder / "centre")
    return pair.sent, pair.answers


def _leave_work_under_way(folder):
    """Rows that last only a moment, as a backup of a running service may hold them."""
    with Watched(site(), folder, NOW_NS) as centre:
        edge = Edge(centre, UplinkSettings(url="mqtt://127.0.0.1"))
        heavy = frame(train(_OVERLOAD_HOUR), NOW_NS - MINUTE, 50.0)
        feed(centre, [heavy], "south")
        edge.tend(0.0)
        list(edge.messages(0.0))
        feed(centre, [_both_gauges(_HOURS[-1])])
        with centre.writing() as transaction:
            south = transaction.bridge("south")
            for index in range(2):
                south.state.running_totals.flush_at(index, FlushAt())
            south.add_frames([frame(train(0), NOW_NS - MINUTE // 2, 50.0)])
            transaction.bridge("north").record("weld").store.influx_marks.start_rewrite()
            secret = transaction.store.tokens.create(NOW_NS, "owner", tokens.Role.ENGINEER)
            transaction.store.tokens.sign_in(
                transaction.store.tokens.by_secret(secret), NOW_NS, NOW_NS + DAY
            )
        (folder.parent / "token").write_text(secret)
