"""The guide to a triggered campaign, followed once as it is written."""

import hashlib
import re
import time
from contextlib import chdir

import numpy as np
import pytest
import rainflow
from pypdf import PdfReader

from support import guides
from support.commands import command, command_json
from support.numbers import about
from support.servers import wait_until
from support.service import Running

GUIDE = "railway-campaign.md"
LEDGER = ("site.toml", "--data", "ledger")
COLUMNS = {"girder": 2, "crossbeam": 3, "stringer": 4}
CAMPAIGN_END_S = 1_747_612_800  # 2025-05-19
YEAR_S = 365.25 * 86_400


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("railway")):
        for block in guides.blocks(GUIDE):
            if block.text.startswith("spanlife run"):
                serve_until_the_doubts_raise_alerts(*block.commands())
            guides.follow(block)
    return folder / "mill"


def serve_until_the_doubts_raise_alerts(words):
    with Running(*words[1:], log="service.log") as service:
        wait_until(lambda: len(open_doubt_alerts()) == 2, 60)
        assert service.stop() == 0


def open_doubt_alerts():
    return command_json("alerts", "list", *LEDGER, "--kind", "doubt")["alerts"]


@pytest.fixture
def mill(followed, monkeypatch):
    monkeypatch.chdir(followed)
    return followed


def plain_damage(folder, gauge, before="2026", load_factor=1.0):
    """By the `rainflow` package, on class 71 of EN 1993-1-9 with the guide's two factors."""
    files = [one for one in sorted(folder.glob("records/*")) if one.name < f"train_{before}"]
    strain = np.concatenate(
        [np.loadtxt(one, delimiter=",", skiprows=4, usecols=COLUMNS[gauge]) for one in files]
    )
    stress_mpa = strain[strain < 1000] * 0.21 * 1.15 * 1.35 * load_factor  # Without the spike.
    ranges_mpa, counts = np.array(rainflow.count_cycles(stress_mpa.tolist())).T
    knee_mpa = 71 * (2 / 5) ** (1 / 3)
    slopes = np.where(ranges_mpa >= knee_mpa, 3, 5)
    harms = ranges_mpa >= knee_mpa * (5 / 100) ** (1 / 5)
    return (harms * counts * (ranges_mpa / knee_mpa) ** slopes).sum() / 5e6


def outlook(detail):
    return command_json("outlook", *LEDGER, "--bridge", "mill", "--detail", detail)


@pytest.mark.parametrize(
    ("detail", "before"), [("girder", "2026"), ("crossbeam", "2025-05-15"), ("stringer", "2026")]
)
def test_the_measured_damage_is_that_of_an_independent_count(mill, detail, before):
    expected = plain_damage(mill, detail, before)
    damage = outlook(detail)["damage"]
    assert damage["closed"] + damage["open"] == about(expected, rel=1e-6)


def test_the_past_and_the_life_follow_from_the_reference_week(mill):
    def a_year(gauge, load_factor=1.0):
        return plain_damage(mill, gauge, "2025-05-12", load_factor) * 365.25 / 7

    def past(gauge):
        return 48 * 2 * a_year(gauge, 0.7) + 65.34 * a_year(gauge)

    assert outlook("stringer")["damage"]["prior"] == about(past("stringer"), rel=0.02)
    years_since = (time.time() - CAMPAIGN_END_S) / YEAR_S
    from_the_end = outlook("crossbeam")["design_life"]["years"] + years_since
    assert from_the_end == about((1 - past("crossbeam")) / a_year("crossbeam"), rel=0.03)
    assert from_the_end - 1.6 == about(107, abs=1), "the guide's figure for January 2027"


def test_the_issued_report_says_what_the_guide_does(mill):
    text = " ".join(" ".join(page.extract_text() for page in PdfReader("report.pdf").pages).split())
    for words in (
        "Look first at stringer, Mill Bridge (simulated). The design life is used up.",
        "The campaign has ended",
        "Prepared by Your Name",
        "Checked by Checker's Name",
        "One sample on one gauge, with no ringing",
        "Gauge found half off; no crack",
        "do not replace inspection",
        "found no crack. Decide on a repair or a restriction of traffic.",
        "High consequence of failure",
    ):
        assert words in text
    assert "Draft" not in text
    assert "Inspect it for cracks" not in text
    assert "Doubt: Mill Bridge" not in text
    assert "Check the logger" not in text
    digests = {hashlib.sha256(one.read_bytes()).hexdigest() for one in mill.glob("records/*")}
    assert len(digests) == 56
    assert digests <= set(text.split())


def test_the_doubts_alerts_have_closed_with_no_service(mill):
    assert open_doubt_alerts() == []


def test_an_example_leaves_a_folder_with_files_alone(mill):
    with pytest.raises(ValueError, match="is not empty"):
        command("example", "railway", mill)
    with pytest.raises(ValueError, match="railway"):
        command("example", "railways", mill / "other")
    assert not (mill / "other").exists()


def test_the_guides_pictures_exist():
    pictures = re.findall(r"!\[.+?\]\((.+?)\)", (guides.GUIDES / GUIDE).read_text("utf-8"))
    assert [(guides.GUIDES / one).is_file() for one in pictures] == [True] * 3


@pytest.mark.parametrize("shown", ["damage 1.6", "b: 2\na: damage 1.62", "a:\nb: 2"])
def test_output_that_was_not_printed_fails_a_guide(shown):
    printed = "a:  damage 1.62\nb: 2\n"
    guides.require_shown("a: ...\nb: 2", printed)
    with pytest.raises(AssertionError):
        guides.require_shown(shown, printed)
