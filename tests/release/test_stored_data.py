"""What a release stored or sent is read whole, and gives the figures that it gave then."""

import math
import re
import sqlite3
from contextlib import closing

import msgspec

from spanlife.edge.protocol.messages import decode_confirmation
from support import full_ledger
from support.dashboard import WELD, serving
from support.ledger import HOUR, MPA_PER_MICROSTRAIN, feed, frame, one_pass
from support.numbers import about
from support.release import answer, recorded_json, serving_ledger, unpack_ledger

# One range over the fatigue limit once set the standing, and the weld's removed spike, which would
# multiply its damage by 40, raised no doubt. No damage or life changes with either.
JUDGED_ANEW = re.compile(
    r"fleet.*(reason was 'Open alert: fatigue limit'|standing was 'plan', and is 'unknown')"
    r"|fleet\.counts\.(plan was 3, and is 1|unknown was 0, and is 2)"
    r"|(fleet\.csv\[2\]|fleet\.details\[2\]|bridges/north/details/weld/).*"
    r"(was 'over 200 years', and is 'not known'|upper_bound was False, and is True"
    r"|was '183 years', and is 'at most 183 years'|next_inspection was .*, and is '2032-01-06)"
    # The alert that a detail's gauge is silent now counts among its own.
    r"|fleet.*open_alerts was (3, and is 4|1, and is 2)$"
    # An open alert gives today's figure, and then the words that raised it.
    r"|alerts.*summary was '(?P<told>.+)', and is 'Now: .* When raised on [-\d]+: (?P=told)'$"
)


def differences(then, now, place):
    """Fields may have been added since."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            yield from differences(value, now.get(key, "missing"), f"{place}.{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, f"{place}[{index}]")
    elif isinstance(then, float) and isinstance(now, float):
        if not math.isclose(then, now, rel_tol=1e-9, abs_tol=1e-18):
            yield f"{place} was {then}, and is {now}"
    elif then != now:
        yield f"{place} was {then!r:.300}, and is {now!r:.300}"


def corrected(path, then, now):
    """The release's answer, with the results that were wrong in it put right."""
    if path.endswith("what-if?volume=2") and (rate := then["today"]["yearly_damage"]):
        doubled = {key: 2 * value for key, value in rate.items()}
        return then | {"changed": then["changed"] | {"yearly_damage": doubled}}
    if path.endswith("/outlook"):
        # Assumptions have been added, and that on past traffic has grown longer.
        kept = [
            any(new.startswith(old[:-1]) for new in now["assumptions"])
            for old in then["assumptions"]
        ]
        unchecked = [one for one in now["warnings"] if one["kind"] == "unchecked"]
        then = then | {"warnings": unchecked + then["warnings"]}
        return then | {"assumptions": now["assumptions"]} if all(kept) else then
    return then


def test_the_recorded_ledger_has_a_row_in_every_table(release, tmp_path):
    with closing(sqlite3.connect(unpack_ledger(release, tmp_path)[1] / "ledger.sqlite")) as db:
        tables = [name for (name,) in db.execute("SELECT name FROM pragma_table_list")]
        empty = [t for t in tables if not db.execute(f"SELECT * FROM {t}").fetchone()]
        assert db.execute("SELECT 1 FROM bridges WHERE backlog_frame").fetchone()
    assert len(tables) > 30
    assert empty == ["sqlite_temp_schema"]


def test_the_ledger_gives_the_same_answers_with_no_recount(release, tmp_path):
    """The audit log is among the answers, and would show a recount."""
    answers = recorded_json(release, "answers")

    def changed(paths):
        both = ((p, answers[p], answer(served, p)) for p in paths)
        found = (d for p, then, now in both for d in differences(corrected(p, then, now), now, p))
        return [difference for difference in found if not JUDGED_ANEW.match(difference)]

    with serving_ledger(release, tmp_path) as served:
        # Alerts follow the backlog only once it is flushed. The figures include it before.
        assert changed(path for path in answers if not path.startswith(("alerts", "audit"))) == []
        served.ledger.flush()
        assert changed(answers) == []


def test_the_ledger_goes_on_counting(release, tmp_path):
    later = full_ledger.train(5)
    with serving_ledger(release, tmp_path) as served:
        feed(served.ledger, [frame(later, full_ledger.NOW_NS - HOUR, 50.0)])
        damage = served.get(WELD)["damage"]
    expected = full_ledger.weld_damage(later)
    assert math.isclose(damage["closed"] + damage["open"], expected, rel_tol=1e-9)


def test_a_device_of_the_release_is_counted_and_confirmed(release, tmp_path):
    with serving(full_ledger.site(), tmp_path, full_ledger.NOW_NS) as served:
        for uplink, then in (map(bytes.fromhex, pair) for pair in recorded_json(release, "uplink")):
            (now,) = served.receive("spanlife/south/uplink", uplink)
            fields_then, fields_now = (msgspec.msgpack.decode(one[5:]) for one in (then, now))
            # The last field is the centre's clock.
            assert (now[:5], fields_now[:5]) == (then[:5], fields_then[:5])
            assert fields_now[5] == full_ledger.NOW_NS // 10**6
            assert msgspec.structs.astuple(decode_confirmation(then))[:6] == tuple(fields_then)
        damage = served.get("/api/v1/bridges/south/details/rivet")["damage"]
        (device,) = served.get("/api/v1/bridges/south/devices")["devices"]
        passage = served.get(f"/api/v1/alerts/{served.overload('south')['id']}/passage")
    expected = one_pass(MPA_PER_MICROSTRAIN * full_ledger.rivet_strain())
    assert math.isclose(damage["closed"] + damage["open"], expected, rel_tol=1e-9)
    assert (device["interval_s"], device["backlog_s"]) == (5, 0)
    assert [(held["detail"], held["samples"]) for held in device["held"]] == [("plate", 1499)]
    peak = max(passage["signals"][0]["readings"])
    assert peak == about(full_ledger.rivet_strain()[101:].max())
