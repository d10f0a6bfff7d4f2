"""The mistakes of a campaign's first month, each mended with the commands."""

import numpy as np
import pytest

from spanlife.ledger import intake
from spanlife.ledger.site import Site
from spanlife.operations.importing.source import Source
from spanlife.operations.readings import jobs
from spanlife.operations.rejected import replay_all
from support.campaign import SITE, A, B, Campaign, day
from support.ledger import cut, every, set_aside, site, trucks
from support.numbers import about
from support.readings import Listening, damage_of

RIGHT = damage_of(np.concatenate(A)), damage_of(np.concatenate(B))
FOREIGN = (trucks(40, seed=77, height=(400, 500)) + 700).round(2)


@pytest.fixture
def campaign(tmp_path):
    return Campaign(tmp_path)


@pytest.mark.parametrize("how", ["undo", "replace"])
def test_another_bridges_file_is_undone_or_replaced(campaign, how):
    campaign.add(*map(campaign.file, (0, 2, 3)))
    wrong = campaign.add(campaign.file(1, FOREIGN, FOREIGN, "south.csv"))
    before = campaign.damages()
    if how == "undo":
        right = campaign.add(campaign.file(1))
        assert right["readings"]["conflicting"] == about(8000, abs=100)
        assert "--replace" in " ".join(right["warnings"])
        assert len(campaign.alerts("conflict")) == 1
        arguments = "correct", "--undo", wrong["audit_id"]
    else:
        arguments = "import", campaign.file(1), "--replace"
    tried = {one["detail"]: one for one in campaign.run(*arguments, "--trial")["details"]}
    assert (tried["weld"]["before"]["damage"], campaign.damages()) == (before[0], before)
    assert (tried["weld"]["after"]["damage"], tried["other"]["after"]["damage"]) == RIGHT
    done = campaign.run(*arguments, "--why", "it was the south bridge's")
    assert (campaign.damages(), campaign.alerts("conflict")) == (RIGHT, [])
    entry = next(one for one in campaign.audit() if one["id"] == done["audit_id"])
    assert (entry["why"], entry["facts"]["damage_after"]) == (
        "it was the south bridge's",
        about(sum(campaign.damages())),
    )
    campaign.correct("--undo", done["audit_id"])
    assert campaign.damages() == before


@pytest.mark.parametrize("how", ["undo", "shift"])
def test_a_file_that_is_in_an_hour_off_is_named_and_mended(campaign, how):
    campaign.add(*map(campaign.file, (0, 2, 3)))
    wrong = campaign.add(campaign.file(1), "--timezone", "+01:00")
    again = campaign.add(campaign.file(1))
    assert f"already in, as import {wrong['audit_id']}, dated 3,600 s" in " ".join(
        again["warnings"]
    )
    assert campaign.total().samples == 20_000
    if how == "undo":
        campaign.correct("--undo", wrong["audit_id"])
    else:
        campaign.correct("--shift", day(1), "2024-07-02T11:30Z", 3600)
    assert (campaign.damages(), campaign.total().samples) == (RIGHT, 16_000)
    assert campaign.alerts("conflict") == []


def test_swapped_channels(campaign):
    swapped = [campaign.file(n, B[n], A[n]) for n in (1, 2)]
    campaign.add(campaign.file(0), *swapped, campaign.file(3))
    before = campaign.total()
    done = campaign.correct("--swap", day(1), day(3), "--gauge", "a", "--gauge", "b")
    assert campaign.damages() == RIGHT
    campaign.correct("--undo", done["id"])
    assert campaign.total() == before


def test_a_wrong_gauge_factor_for_some_days(campaign):
    campaign.add(*(campaign.file(n, A[n] / 2 if n in (1, 2) else A[n]) for n in range(4)))
    arguments = "--scale", day(1), day(3), 2, "--gauge", "a"
    text = campaign.say("correct", "--bridge", "north", *arguments, "--trial").stdout
    assert all(words in text for words in ("Before:", "total damage", "design life", "A trial"))
    assert "other" not in text
    campaign.correct(*arguments)
    assert campaign.damages() == RIGHT


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--scale", day(1), day(3), 0, "--gauge", "a"), "would hide every load"),
        (("--scale", day(3), day(1), 2, "--gauge", "a"), "must end after it starts"),
        (("--scale", day(1), day(3), 2, "--gauge", "c"), "gauge.*'c'"),
        (("--scale", day(1), day(3), 2), "name the gauge"),
        (("--swap", day(1), day(3), "--gauge", "a"), "the two gauges"),
        (("--shift", day(0), day(3), 3e9), "ahead of this machine's clock"),
        (("--shift", "2100-01-01", "2100-02-01", 1), "lies ahead"),
        (("--clock-step", "nothing"), "no alert"),
    ],
)
def test_a_correction_that_cannot_be_right_is_refused(campaign, arguments, words):
    campaign.add(campaign.file(0))
    entries = campaign.audit()
    with pytest.raises((ValueError, LookupError), match=words):
        campaign.correct(*arguments)
    assert campaign.audit() == entries


def test_a_new_detail_gets_its_gauges_corrected_past(campaign):
    campaign.add_all()
    campaign.correct("--scale", day(0), day(9), 2, "--gauge", "b")
    new = '[bridges.north.details.both]\ngauges = {a = 1, b = 0.25}\ncurve = "en1993:71"\n'
    campaign.edit(SITE + new)
    campaign.audit()
    assert campaign.total("both").damage == damage_of(np.concatenate(A) + np.concatenate(B) / 2)


def test_readings_of_a_gauge_with_no_detail_are_kept_for_a_later_one(tmp_path):
    strain = trucks(30)
    with Listening(tmp_path) as service:
        service.send(cut(strain, every(1000, 3000), gauges=["g8"]))
        assert {entry.cause for entry in set_aside(service)} == {"unknown-gauge"}
    north = site().bridges["north"].model_dump(exclude_unset=True)
    north["gauges"]["g8"] = {"unit": "microstrain"}
    with Listening(tmp_path, Site.model_validate({"bridges": {"north": north}})) as service:
        assert replay_all(service) == 3
        assert service.counts("g8") == (3000, 0, 0, 0)
    north["details"]["late"] = {"gauge": "g8", "curve": "en1993:71"}
    with Listening(tmp_path, Site.model_validate({"bridges": {"north": north}})) as service:
        service.settle()
        assert service.measured("late").damage == damage_of(strain)


class Killed(BaseException):
    pass


def killing(monkeypatch, owner, name, at_call):
    real, calls = getattr(owner, name), []

    def counted(*arguments, **keys):
        calls.append(1)
        if len(calls) == at_call:
            raise Killed
        return real(*arguments, **keys)

    monkeypatch.setattr(owner, name, counted)


@pytest.mark.parametrize("how", ["finish", "undo"])
def test_a_killed_import_is_listed_and_can_be_finished_or_undone(campaign, monkeypatch, how):
    monkeypatch.setattr(intake, "BACKLOG_BYTES", 1)
    killing(monkeypatch, Source, "add_batch", at_call=3)
    with pytest.raises(Killed):
        campaign.add_all()
    listed = campaign.say("audit")
    (entry,) = (one for one in campaign.audit() if one["action"] == "import")
    assert f"import {entry['id']} of '0.csv' is unfinished" in listed.stderr
    assert (entry["facts"]["finished"], campaign.total().samples) == (False, 8000)
    if how == "finish":
        assert campaign.add_all()["audit_id"] == entry["id"]
        assert campaign.damages() == RIGHT
    else:
        campaign.correct("--undo", entry["id"])
        assert campaign.total().samples == 0
    assert "unfinished" not in campaign.say("audit").stderr


def test_a_killed_correction_is_finished_by_the_next_command(campaign, monkeypatch):
    campaign.add(*(campaign.file(n, A[n] / 2) for n in range(4)))
    with monkeypatch.context() as patch:
        patch.setattr(jobs, "_STEP_S", 0)
        killing(patch, jobs, "_advance", at_call=6)
        with pytest.raises(Killed):
            campaign.correct("--scale", day(0), day(9), 2, "--gauge", "a")
    assert damage_of(np.concatenate(A) / 2).expected < campaign.total().damage < RIGHT[0].expected
    assert [one["facts"]["finished"] for one in campaign.audit() if one["action"] == "scale"] == [1]
    assert campaign.damages() == RIGHT


def recounted(campaign, text, *more):
    campaign.edit(text)
    return campaign.run("recount", *more)


def test_a_recount_brings_new_weights_to_the_past_and_can_be_undone(campaign):
    campaign.add_all()
    before = campaign.total()
    text = SITE.replace('gauge = "a"', "gauges = {a = 0.75, b = 0.5}")
    expected = damage_of(0.75 * np.concatenate(A) + 0.5 * np.concatenate(B))
    assert recounted(campaign, text, "--detail", "weld", "--trial")["after"]["damage"] == expected
    assert campaign.total().damage == before.damage
    done = campaign.run("recount")
    assert (campaign.damages(), done["not_covered"]) == ((expected, RIGHT[1]), [])
    campaign.correct("--undo", done["id"])
    assert campaign.total().damage == before.damage


@pytest.mark.parametrize(
    ("was", "now"),
    [
        (SITE, SITE + "lowpass_hz = 5\n"),
        (SITE + "notch_hz = [20]\n", SITE),
        (SITE + "gate_mpa = 70\n", SITE + "gate_mpa = 0.5\n"),
        (SITE.replace("rate_hz = 100", "rate_hz = 100\nscreening = false"), SITE),
    ],
    ids=["filter", "no filter", "gate", "screening"],
)
def test_a_recount_gives_what_the_new_settings_give_from_the_start(tmp_path, was, now):
    spiky = A[1] + 3000 * (np.arange(4000) == 1000)
    totals = []
    for name, text in (("old", was), ("new", now)):
        (tmp_path / name).mkdir()
        campaign = Campaign(tmp_path / name, text)
        campaign.add(campaign.file(0), campaign.file(1, spiky))
        totals.append(campaign.total())
    assert totals[0].damage != about(totals[1].damage, rel=1e-6)
    old = Campaign(tmp_path / "old", now)
    old.run("recount")
    assert (old.total().damage, old.total().samples) == (about(totals[1].damage), totals[1].samples)


def test_a_recount_keeps_the_calibration_of_the_time_unless_it_rewrites_the_past(campaign):
    campaign.add_all()
    done = recounted(campaign, SITE.replace("rate_hz = 100", "rate_hz = 100\ncalibration = 2", 1))
    assert (campaign.damages(), "--rewrite-past" in done["notes"][0]) == (RIGHT, True)
    campaign.run("recount", "--rewrite-past", "--start", day(2))
    assert campaign.total().damage == damage_of(np.concatenate([*A[:2], 2 * A[2], 2 * A[3]]), 0.01)
    campaign.run("recount", "--rewrite-past")
    assert campaign.total().damage == damage_of(2 * np.concatenate(A))


def test_a_killed_recount_goes_on_where_it_was(campaign, monkeypatch):
    campaign.add_all()
    text = SITE.replace('gauge = "a"', "gauges = {a = 1, b = 1}")
    with monkeypatch.context() as patch:
        patch.setattr(jobs, "_STEP_S", 0)
        killing(patch, jobs, "_advance", at_call=6)
        with pytest.raises(Killed):
            recounted(campaign, text)
    assert "It went on from" in campaign.run("recount")["notes"][0]
    assert campaign.total().damage == damage_of(np.concatenate(A) + np.concatenate(B))
    assert [one["action"] for one in campaign.audit()].count("recount") == 1


def test_time_that_the_archive_lacks_is_named_and_keeps_its_damage(campaign):
    for number in range(4):
        campaign.add(campaign.file(number))
    campaign.archived()[1].unlink()
    with pytest.raises(ValueError, match=r"lacks the raw readings of weld from 2024-07-02 12:00"):
        campaign.correct("--scale", day(0), day(9), 2, "--gauge", "a")
    done = campaign.run("recount", "--detail", "weld")
    assert [(one["start"][:16], one["end"][:19]) for one in done["not_covered"]] == [
        ("2024-07-02T12:00", "2024-07-02T12:00:39")
    ]
    assert "the archive lacks 2024-07-02" in campaign.audit()[0]["facts"]["notes"][0]
    assert campaign.damages() == RIGHT
    campaign.add(campaign.file(1, 2 * A[1]), "--replace", "--why", "the factor was wrong")
    assert campaign.total().damage == damage_of(np.concatenate([A[0], 2 * A[1], *A[2:]]))
