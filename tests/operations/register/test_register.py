"""Spreadsheets as people fill them in, and what they do to the site file."""

import tomllib
import zipfile

import pytest
import xlsxwriter

from spanlife.service.site_file import load_site
from support.commands import command, command_json
from support.portfolio import HOSTILE, rows_in, sheets_in
from support.records import saved
from support.service import write_site

SITE = """\
# Kept by the bridge office.
[bridges.north]  # the old one
name = "North viaduct"

# Replaced in 2024.
[bridges.north.gauges.g1]
unit = "microstrain"
rate_hz = 100

[bridges.north.details.weld]
gauge = "g1"
curve = "en1993:71"  # from drawing 12
gamma_mf = 1.35

[storage]
spool_mb = 50  # a small disk
"""
HEAD = "bridge,gauge,unit,detail,curve"


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path, SITE)


def take_in(site, content, *flags):
    change = command_json("register", "import", site, saved(site.parent, content, "in.csv"), *flags)
    return tomllib.loads(site.read_text("utf-8"))["bridges"], change


def test_forty_rows_of_a_european_spreadsheet_go_in_and_every_comment_stays(site):
    lines = [
        "Fatigue monitoring 2027;;;",
        "",
        "Bridge;Bridge asset no;Lat;Long;Built;Sensor;Units;Sample rate (Hz);Detail;"
        "Detail category;Prior damage;Cost (€);Consequence;Method;Remarks",
        "Köhlbrand;00712;53° 31′ 18″ N;9,9389;1974;s0;µε;200;Hanger "
        "0;en1993:71;0,25;1.250,50 €;High;Eddy current;ask",
        *(f";;;;;s{n};µε;200;Hanger {n};en1993:80;-;1 250;;;" for n in range(1, 39)),
        "NORTH VIADUCT;;;;;g1;;;WELD;en1993:56;;;;;",
        "Total;;;;;;;;;;;48.750,50;;;",
    ]
    bridges, change = take_in(site, "\r\n".join(lines).encode("utf-16"))
    new = bridges["kohlbrand"]
    assert (new["name"], new["asset_id"], new["year_built"]) == ("Köhlbrand", "00712", 1974)
    assert (new["latitude"], new["longitude"]) == (53.5216667, 9.9389)
    assert new["gauges"] == {f"s{n}": {"unit": "µε", "rate_hz": 200} for n in range(39)}
    assert new["details"]["hanger-0"] == {
        "gauge": "s0", "curve": "en1993:71", "prior_damage": 0.25, "inspection_cost": 1250.5,
        "consequence": "high", "inspection_method": "eddy-current",
    }  # fmt: skip
    assert new["details"]["hanger-38"] == {
        "gauge": "s38",
        "curve": "en1993:80",
        "inspection_cost": 1250,
    }
    assert site.read_text("utf-8").startswith(SITE.replace("en1993:71", "en1993:56"))
    assert change["changed"] == [
        'detail north/weld: curve was "en1993:71", and becomes "en1993:56"'
    ]
    assert change["summary"] == "New: 1 bridge, 39 gauges, 39 details. Changed: 1 value."
    assert "'Remarks' (cell O3)" in change["notes"][0]


def test_a_trial_writes_nothing(site):
    _, change = take_in(site, f"{HEAD}\nnorth,g2,MPa,toe,iiw:90\n", "--trial")
    assert (site.read_text(), change["applied"]) == (SITE, False)
    assert change["added"][1] == 'detail north/toe: gauge = "g2", curve = "iiw:90"'


def test_a_blank_cell_keeps_a_safety_factor_and_only_a_word_removes_it(site):
    bridges, change = take_in(site, "bridge,detail,γMf\nnorth,weld,\n")
    assert (
        bridges["north"]["details"]["weld"]["gamma_mf"] == 1.35 and "cell C2" in change["notes"][0]
    )
    bridges, _ = take_in(site, "bridge,detail,γMf\nnorth,weld,Remove\n")
    assert "gamma_mf" not in bridges["north"]["details"]["weld"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            f"{HEAD}\nnorth,g1,,toe,71",
            "cell E2: detail north/toe: there is no curve '71'.*en1993:71",
        ),
        (f"{HEAD}\nnorth,g1,,toe,", "cell E2: detail north/toe, curve: a value is required"),
        (f"{HEAD}\nnorth,g2,furlongs,,", "cell C2: gauge north/g2, unit"),
        (
            "bridge,detail,gauge,curve\nnorth,toe,g7,iiw:90",
            "cell C2: gauge north/g7, unit: a value",
        ),
        (f"{HEAD}\nnorth,SG 2,MPa,,", "cell B2: an id holds only .* such as sg-2"),
        ("bridge,lat,lon\nnorth,95,10", "cell B2: bridge north, latitude"),
        ("bridge,lat,lon\nnorth,53 E,10", "cell B2: latitude: '53 E' is no latitude"),
        ("bridge,lat\nnorth,53", "cell B2: bridge north: give latitude and longitude together"),
        ("bridge,detail,prior damage\nnorth,weld,30%", "cell C2: prior_damage: '30%' is no number"),
        (
            "bridge,detail,prior damage (%)\nnorth,weld,30",
            "cell C1: prior_damage cannot be read in %",
        ),
        (
            "bridge,detail,overload (ksi)\nnorth,weld,12",
            "cell C1: overload_mpa cannot be read in ksi",
        ),
        ("bridge,detail,overload_ksi\nnorth,weld,12", "cell C1: .* Did you mean overload_mpa"),
        ("bridge,detail,prior_damge\nnorth,weld,0.5", "cell C1: .* Did you mean prior_damage"),
        ('bridge,detail,cost\nnorth,weld,"1,500"', "row 2: '1,500' could be 1500 or 1.5"),
        ("bridge,detail,cost\nnorth,weld,1,500", "cell D2: '500' stands under no heading"),
        (
            "bridge,detail,cost\nnorth,weld,1\nnorth,weld,2",
            "cell C3: .* '2' here, and '1' in cell C2",
        ),
        ("bridge,detail,curve\nnorth,,iiw:90", "cell C2: curve belongs to a detail"),
        ("bridge,detail,x\nnorth,weld,0.5", "cell C2: give on_drawing_x and on_drawing_y together"),
        ("bridge,detail,x,y\nnorth,weld,0.5,40", "cell C2: detail north/weld, on_drawing"),
        ("bridge,built\nPont A,1990\nPont (A),1991", "cell A3: .* would share the id pont-a"),
        ('bridge,name,built\nnorth,"Open,1990\nsouth,b,1991\n', "row 2 opens a quote"),
        ("bridge,detail,factor\nnorth,weld,#N/A", "cell C2: it shows the error #N/A"),
        ("bridge,detail,cost\nnorth,weld,€ 2.000", "cell C2: .* could be 2 or 2000"),
        (
            "bridge,detail,cost,visit cost\nnorth,weld,€5,$7",
            "cell D2: it is in \\$, and costs are in €",
        ),
        ("detail,curve\nweld,iiw:90", "no row of headings has a column `bridge`"),
        (HEAD, "no row under its headings"),
    ],
)
def test_a_mistake_names_its_cell_and_changes_nothing(site, content, cause):
    with pytest.raises(ValueError, match=cause):
        take_in(site, content)
    assert site.read_text() == SITE


def test_a_workbook_names_its_sheet_and_keeps_numbers_that_are_ids(site, tmp_path):
    def workbook(curve):
        with xlsxwriter.Workbook(path := tmp_path / "in.xlsx") as book:
            book.add_worksheet("Read me").write_row(0, 0, ["Filled in by", "the bridge office"])
            sheet = book.add_worksheet("Spans")
            sheet.write_row(2, 1, [*HEAD.split(","), "Cost", "Asset id"])
            sheet.merge_range(3, 1, 4, 1, "", None)
            sheet.write_row(3, 1, [712, 1, "MPa", 10, "iiw:90", 1.234, 20240001])
            sheet.write_row(4, 2, [2, "MPa", 11, curve])
            sheet.write_formula(4, 6, "=2*300", None, 600)
        return path

    with pytest.raises(ValueError, match=r"in\.xlsx: Spans, cell F5: detail 712/11"):
        command("register", "import", site, workbook("iiw:x"))
    assert "Read me has no column" in command("register", "import", site, workbook("iiw:80")).stderr
    first, second = load_site(site).bridges["712"].details.values()
    assert (first.gauge, first.inspection_cost, first.asset_id) == ("1", 1.234, "20240001")
    assert (second.gauge, second.inspection_cost) == ("2", 600)


def test_a_workbook_is_read_as_it_is_shown_and_no_cell_goes_missing(site, tmp_path):
    def take_in_with(result):
        with xlsxwriter.Workbook(path := tmp_path / "in.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, [*HEAD.split(","), "Prior damage", "Asset id", "Factor"])
            for row, name in enumerate(("inf", "sum"), 1):
                sheet.write_row(row, 0, ["north" * (row == 1), "g1", "", name, "iiw:90"])
            sheet.merge_range(1, 5, 2, 5, 0.4, book.add_format())
            sheet.write_number(1, 6, 7, book.add_format({"num_format": "00000"}))
            sheet.write_formula(2, 7, "=1.2*1.5", None, result)
        command("register", "import", site, path)

    for result, cause in (
        ("#DIV/0!", "it shows the error #DIV/0!"),
        (0, "its formula has no result"),
    ):
        with pytest.raises(ValueError, match=f"cell H3: {cause}"):
            take_in_with(result)
    take_in_with(1.8)
    _, first, second = load_site(site).bridges["north"].details.values()
    assert (first.asset_id, first.prior_damage, second.prior_damage, second.factor) == (
        "00007",
        0.4,
        0.4,
        1.8,
    )


def test_a_value_that_a_correction_has_set_is_named_going_in_and_coming_out(site, tmp_path):
    data, out = ("--data", tmp_path / "data"), tmp_path / "out.csv"
    command("token", "create", site, *data, "--name", "a")
    place = "--bridge", "north", "--detail", "weld"
    command("correct", site, *data, *place, "--set", "prior_damage=0.97", "--why", "A study")
    command("register", "export", site, "--out", out, *data)
    assert "prior_damage = 0.97" in rows_in(out.read_bytes())[-1].values()
    assert command_json("register", "import", site, out, *data)["notes"] == []
    lower = "bridge,detail,prior damage\nnorth,weld,0.5"
    assert "Give --data" in take_in(site, lower, "--trial")[1]["notes"][-1]
    assert "prior_damage in force is 0.97" in take_in(site, lower, *data)[1]["notes"][-1]


RICH = f"""
[bridges.north]
name = '{HOSTILE}'
asset_id = "007"
latitude = -33.852
longitude = 151.211
rename = {{ "SG 1" = "near" }}
maintenance = [{{ start = 2027-03-01T06:00:00Z, end = 2027-03-01T09:00:00+01:00 }}]
gauges.near = {{ unit = "microstrain", calibration = -1.025, screening = false }}
gauges.far = {{ unit = "microstrain", sentinels = [-9999] }}

[bridges.north.details.toe]
gauges = {{ near = 1.67, far = -0.67 }}
curve = "iiw:100"
location = "-2 m; @pier \\"3\\""
on_drawing = [0.125, 0.5]
past_traffic = [{{ years = 30, volume = 0.5 }}]
monitored_since = 2026-01-05T00:00:00Z
crack.initial_depth_mm = 0.2
"""


@pytest.mark.parametrize("suffix", ["xlsx", "csv"])
def test_what_comes_out_goes_back_in_the_same_and_text_stays_text(tmp_path, suffix):
    site, out = write_site(tmp_path, RICH), tmp_path / f"register.{suffix}"
    command("register", "export", site, "--out", out)
    assert not command_json("register", "import", site, out)["applied"]
    command("register", "import", fresh := tmp_path / "fresh.toml", out)
    assert tomllib.loads(fresh.read_text("utf-8")) == tomllib.loads(RICH)
    if suffix == "csv":
        assert rows_in(out.read_bytes())[0]["name"] == f"'{HOSTILE}"
    else:
        assert sheets_in(out.read_bytes())["Bridges"][0]["name"] == HOSTILE
        assert b"<f>" not in zipfile.ZipFile(out).read("xl/worksheets/sheet1.xml")


@pytest.mark.parametrize(
    "layout",
    [
        '[bridges.north]\ngauges = { g1 = { unit = "MPa" } } # ours\n',
        '[bridges.north]\ngauges.g1.unit = "MPa" # ours\n',
        '[bridges.north.gauges]\ng1 = { unit = "MPa" } # ours',
        '[bridges.north.gauges.g1]\r\nunit = "MPa" # ours\r\n[bridges.b]\r\n[bridges.north]\r\n',
    ],
)
def test_any_layout_of_the_site_file_is_edited(tmp_path, layout):
    site = saved(tmp_path, layout.encode(), "site.toml")
    content = "bridge,built,gauge,unit,rate_hz\nnorth,1990,g1,,50\nnorth,,g2,ksi,\n"
    gauges = {"g1": {"unit": "MPa", "rate_hz": 50}, "g2": {"unit": "ksi"}}
    assert take_in(site, content)[0]["north"] == {"year_built": 1990, "gauges": gauges}
    assert b"# ours" in site.read_bytes() and (b"\r" in site.read_bytes()) == ("\r" in layout)


def test_the_template_is_filled_in_and_a_missing_picture_is_named(tmp_path):
    command("register", "template", "--out", out := tmp_path / "blank.csv")
    heads = out.read_text("utf-8-sig").strip().split(",")
    row = {
        "bridge": "a",
        "gauge": "g",
        "unit": "MPa",
        "detail": "d",
        "curve": "iiw:90",
        "drawing": "a.png",
    }
    content = f"{','.join(heads)}\n{','.join(row.get(head, '') for head in heads)}"
    bridges, change = take_in(site := tmp_path / "new.toml", content)
    assert bridges["a"]["details"] == {"d": {"gauge": "g", "curve": "iiw:90"}}
    assert change["notes"] == ["cell I2: bridge a, drawing: a.png: No such file or directory"]
    assert "a.png: No such file" in command("check", site).stdout
