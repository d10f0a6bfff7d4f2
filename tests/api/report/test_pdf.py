"""The report to sign: what it opens with, its units and times, and those that were issued."""

import hashlib
import io
import re

import numpy as np
import pypdf
import pytest

from spanlife.api.report.wording import Wording
from spanlife.ingest.settings import zone_named
from support.commands import command, command_json
from support.dashboard import WELD
from support.ledger import MONDAY, feed, frame
from support.portfolio import (
    HOSTILE,
    SCRIPTED_SVG,
    TRUCK_DAMAGE,
    measured,
    pages_in,
    png,
    serving_file,
    trucks_of,
)
from support.records import saved, table_text
from support.service import write_site

LONG_ID = "w" * 100
SITE = f"""
[bridges.north]
name = '{HOSTILE}'
year_built = 2001
drawing = "north.svg"
gauges.g1 = {{ unit = "microstrain", rate_hz = 100 }}

[bridges.north.details.weld]
gauge = "g1"
curve = "en1993:71"
prior_damage = 0.45
passages_per_year = {0.55 / 12 / TRUCK_DAMAGE}
on_drawing = [0.5, 0.5]
photo = "weld.jpg"

[bridges.north.details.{LONG_ID}]
gauge = "g1"
curve = "aashto:E"
past_traffic = [{{ years = 2, volume = 0.5 }}]
passages_per_year = 40000
photo = "lost.png"
"""


@pytest.fixture
def site(tmp_path):
    saved(tmp_path, SCRIPTED_SVG, "north.svg")
    saved(tmp_path, png(kind="JPEG"), "weld.jpg")
    return write_site(tmp_path, SITE)


@pytest.mark.parametrize(("paper", "width_pt"), [("a4", 595), ("letter", 612)])
def test_it_opens_with_the_conclusion_and_no_page_is_blank_or_overrun(site, paper, width_pt):
    query = {"paper": paper, "unit": "ksi", "timezone": "America/Chicago", "prepared_by": HOSTILE}
    with serving_file(site) as served:
        measured(served.ledger)
        content = served.http.get("/api/v1/report.pdf", params=query | {"checked_by": "Bo"}).content
    pages, reader = pages_in(content), pypdf.PdfReader(io.BytesIO(content))
    order = (
        "Draft, not issued",
        "Conclusion",
        "1 needs work to be planned",
        "12 years",
        "Actions",
        "Budget for",
        "Prepared by",
        "Checked by Bo",
    )
    assert re.search(".*".join(order), pages[0]) and pages[0].count(HOSTILE) >= 3
    whole = " ".join(pages)
    assert "2026-01-04 18:10:00 CST" in whole and "UTC" not in whole
    assert re.search(r"Largest range 8\.7\d ksi", whole) and not re.search(r"\d MPa", whole)
    for part in (
        "AASHTO evaluation, category E",
        "What remaining life goes into",
        "2 years at 50% of the volume",
        "lost.png: No such file",
    ):
        assert part in whole
    assert min(map(len, pages[:-1])) > 700 and b"pdfaid" in content
    assert {round(page.mediabox.width) for page in reader.pages} == {width_pt}
    starts = []
    for page in reader.pages:
        page.extract_text(
            visitor_text=lambda text, cm, tm, *_: (
                text.strip() and starts.append(cm[4] + tm[4] * cm[0])
            )
        )
    assert width_pt / 2 < max(starts) < width_pt - 40


def test_an_issued_report_is_kept_as_it_was_with_its_sources_and_corrections(site, tmp_path):
    where, out = (site, "--data", tmp_path / "data"), tmp_path / "out.pdf"
    card = saved(tmp_path, table_text("g1\n", trucks_of()), "card.csv")
    command(
        "import", *where, "--bridge", "north", card, "--start", "2026-01-05T00:00Z", "--rate", 100
    )
    with pytest.raises(ValueError, match="names who prepared it"):
        command("report", *where, "--out", out, "--issue")
    issue = ("report", *where, "--out", out, "--issue", "--prepared-by", "Ann", "--summary")
    command(*issue)
    first = out.read_bytes()
    assert hashlib.sha256(card.read_bytes()).hexdigest() in " ".join(pages_in(first))

    command(
        "correct",
        *where,
        "--bridge",
        "north",
        "--detail",
        "weld",
        "--repair",
        "2026-01-06",
        "--why",
        "Plated",
    )
    command(*issue)
    second = " ".join(pages_in(out.read_bytes()))
    assert "Revision 2." in second and re.search(
        r"weld: repair .* Plated 0.450 total damage became 0 ", second
    )
    with pytest.raises(ValueError, match="revision 1 has been issued"):
        command(*issue, "--revision", "1")

    newer, older = command_json("reports", *where)["reports"]
    assert (newer["revision"], older["pdf_sha256"]) == ("2", hashlib.sha256(first).hexdigest())
    command("backup", "--data", tmp_path / "data", "--out", tmp_path / "copy")
    command("restore", tmp_path / "copy", "--data", tmp_path / "new")
    command("reports", site, "--data", tmp_path / "new", "--number", older["id"], "--out", out)
    assert out.read_bytes() == first


def test_in_html_a_drawing_is_only_an_image_and_a_wider_range_is_explained(site):
    with serving_file(site) as served:
        feed(served.ledger, [frame(trucks_of() + np.linspace(0, 40, len(trucks_of())), MONDAY)])
        page, largest_mpa = (
            served.http.get("/api/v1/report.html").text,
            served.get(WELD)["max_range_mpa"],
        )
    assert "<script" not in page and "<b>Süd" not in page and page.count('href="data:image/') == 2
    assert f"The largest range, {largest_mpa:.1f} MPa, runs from the highest stress" in page


def test_letters_that_no_font_has_are_warned_of(tmp_path):
    where = write_site(tmp_path, "[bridges.a]\nname = '\U00016a40'\n"), "--data", tmp_path / "data"
    command("token", "create", *where, "--name", "a")
    assert "show as boxes" in command("report", *where, "--out", tmp_path / "a.pdf").stderr


def test_a_sentence_changes_its_unit_and_zone_and_nothing_else():
    words = Wording("ksi", zone_named("Europe/Oslo"))
    told = words.sentence("From 68.9 to 1,379 MPa at 2026-07-01 22:30:00 UTC, or 20 MPa√m.")
    assert told == "From 9.99 to 200.01 ksi at 2026-07-02 00:30:00 CEST, or 20 MPa√m."
