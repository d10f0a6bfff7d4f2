"""The fleet by bridge, its search and map, pictures, and edits of the site file by the service."""

import tomllib

import pytest
from PIL import Image

from spanlife.core.files import write_whole
from spanlife.ledger.site import Site
from spanlife.operations import pictures
from spanlife.operations.register import editor
from support.commands import command
from support.dashboard import WELD, bridge, serving
from support.portfolio import NOW, SCRIPTED_SVG, lasting, measured, png, serving_file
from support.records import saved
from support.service import NORTH, write_site

DRAWING = "/api/v1/bridges/north/drawing"


def test_a_bridge_stands_as_its_worst_detail_in_the_list_and_on_the_map(tmp_path):
    bridges = {
        "sound": bridge({"a": lasting(500)}, latitude=59.9, longitude=10.7),
        "worn": bridge({"a": lasting(500), "b": lasting(12)}, latitude=-33.9, longitude=151.2),
        "nowhere": bridge({"a": {}}),
        "bare": {},
    }
    with serving(Site.model_validate({"bridges": bridges}), tmp_path, NOW) as served:
        measured(served.ledger, "sound", "worn")
        reply = served.http.get("/api/v1/fleet.geojson")
        listed = served.get("/api/v1/fleet/bridges")["bridges"]
        healthy = served.get("/api/v1/fleet/bridges", standing="ok")["bridges"]
    assert [(one["bridge"], one["standing"]) for one in listed] == [
        ("worn", "plan"), ("nowhere", "unknown"), ("bare", "unknown"), ("sound", "ok")
    ]  # fmt: skip
    assert (listed[0]["worst"]["detail"], listed[0]["standings"]["ok"]) == ("b", 1)
    assert listed[0]["next_step"].startswith("Budget for") and "logger" in listed[1]["next_step"]
    assert [(one["bridge"], one["standing"]) for one in healthy] == [
        ("worn", "plan"),
        ("sound", "ok"),
    ]
    points = reply.json()
    assert (reply.headers["content-type"], points["type"]) == (
        "application/geo+json",
        "FeatureCollection",
    )
    assert [(one["geometry"], one["properties"]["standing"]) for one in points["features"]] == [
        ({"type": "Point", "coordinates": [151.2, -33.9]}, "plan"),
        ({"type": "Point", "coordinates": [10.7, 59.9]}, "ok"),
    ]
    assert points["unplaced"] == ["nowhere", "bare"]


def test_search_ignores_accents_and_a_number_goes_with_its_name(tmp_path):
    names = ["Köhlbrand", "Øresund", "Pont-l’Évêque", "Overpass 1", "Overpass 19", "Overpass 190"]
    details = {"weld-1": {}, "weld-19": {}}
    bridges = {
        chr(97 + at): bridge(details, name=name, asset_id=f"B-77{at}55")
        for at, name in enumerate(names)
    }
    wanted = {
        "kohlbrand": "aa",
        "KOEHLBRAND": "aa",
        "oresund": "bb",
        "l'Évêque": "cc",
        "eveque": "cc",
    }
    wanted |= {
        "Overpass 19": "ee",
        "overpass 1": "dd",
        "19 overpass": "deef",
        "7725": "cc",
        "x": "",
    }
    with serving(Site.model_validate({"bridges": bridges}), tmp_path) as served:
        for search, found in wanted.items():
            rows = served.get("/api/v1/fleet", search=search)["details"]
            assert "".join(sorted(row["bridge"] for row in rows)) == found, search


def is_inside(rings, x, y):
    edges = ((a, b) for ring in rings for a, b in zip(ring, ring[1:] + ring[:1], strict=True))
    return (
        sum(
            (a[1] > y) != (b[1] > y) and x < a[0] + (b[0] - a[0]) * (y - a[1]) / (b[1] - a[1])
            for a, b in edges
        )
        % 2
    )


def test_the_outlines_have_land_and_sea_where_they_are_and_tiles_are_let_in(tmp_path):
    tiles = {"tile_url": "https://{s}.tiles.example.org/{z}/{x}/{y}.png?key=a;b"}
    with serving(Site.model_validate({"bridges": {"a": {}}, "map": tiles}), tmp_path) as served:
        land = served.get("/api/v1/map/outlines", west=5, south=52, east=12, north=57, zoom=7)[
            "land"
        ]
        policy = served.http.get("/").headers["content-security-policy"]
    hanover, north_sea = (9.73, 52.37), (6.0, 55.5)
    assert (is_inside(land, *hanover), is_inside(land, *north_sea)) == (1, 0)
    assert "img-src 'self' data: blob: https://*.tiles.example.org; " in policy
    for url in (
        "https://a.org; script-src */{z}/{x}/{y}",
        "https://a.org/{z}/{x}/{y}?k={key}",
        "a.org",
    ):
        with pytest.raises(ValueError, match="write it as https://"):
            Site.model_validate({"bridges": {"a": {}}, "map": {"tile_url": url}})


@pytest.fixture
def served(tmp_path):
    with serving_file(write_site(tmp_path, NORTH + "# ours\n")) as served:
        served.file = tmp_path / "site.toml"
        yield served


def test_a_picture_is_known_by_its_content_and_never_runs_as_a_page(served):
    for content, cause in (
        (b"<html><script>1</script></html>", "must be PNG"),
        (b"%PDF-1.7", "save its page"),
        (png()[:80], "cannot be read"),
    ):
        assert cause in served.http.post(DRAWING, content=content).json()["error"]["message"]
    assert served.http.post(DRAWING, content=SCRIPTED_SVG).status_code == 204
    headers = served.http.get(DRAWING).headers
    assert headers["content-security-policy"].startswith("sandbox; default-src 'none'")
    assert (headers["content-type"], headers["content-disposition"][:10]) == (
        "image/svg+xml",
        "attachment",
    )
    served.http.post(f"{WELD}/photo", content=png(kind="TIFF"))
    assert served.http.get(f"{WELD}/photo").headers["content-type"] == "image/png"
    for file in (served.file.parent / "pictures").iterdir():
        file.write_text("<html>")
    assert served.http.get(DRAWING).status_code == 422


def test_a_phones_photo_is_turned_upright_for_the_report():
    exif = Image.Exif()
    exif[0x0112] = 6
    turned = pictures.picture(png((400, 200), "JPEG", exif=exif), 100)
    assert (turned.width, turned.height) == (50, 100)


def test_an_inspection_keeps_its_photo_unchanged(served):
    path = (
        f"{WELD}/inspections/{served.post(f'{WELD}/inspections', {'method': 'visual'})['id']}/photo"
    )
    photo = png(kind="JPEG")
    assert [served.http.post(path, content=one).status_code for one in (photo, png())] == [204, 422]
    assert served.http.get(path).content == photo
    where = (
        served.file,
        "--data",
        served.file.parent / "data",
        "--bridge",
        "north",
        "--detail",
        "weld",
    )
    command(
        "inspect",
        *where,
        "--method",
        "acfm",
        "--nothing-found",
        "--photo",
        saved(served.file.parent, photo, "a.jpg"),
    )
    assert [one["has_photo"] for one in served.get(f"{WELD}/outlook")["inspections"]] == [
        True,
        True,
    ]


def test_a_place_on_the_drawing_is_written_to_the_site_file_and_is_no_correction(served):
    before = measured(served.ledger).total("north", "weld")
    served.post(f"{WELD}/position", {"on_drawing": [0.25, 0.123456], "who": "Ann"})
    assert (
        "on_drawing = [0.25, 0.1235]" in served.file.read_text()
        and "# ours" in served.file.read_text()
    )
    assert served.get("/api/v1/fleet")["details"][0]["on_drawing"] == [0.25, 0.1235]
    assert served.ledger.total("north", "weld").samples == before.samples
    entries = served.get("/api/v1/audit", alert_news=False)["entries"]
    assert [(one["action"], one["who"]) for one in entries] == [("site-reload", "Ann")]


def test_the_service_edits_no_file_with_an_unfinished_edit_and_says_if_it_may_not(
    served, monkeypatch
):
    was = served.file.read_text()
    served.file.write_text(was + "factor = 0.5\n")
    assert "not in force" in served.http.post(f"{WELD}/position", json={"on_drawing": [0, 1]}).text
    served.file.write_text(was)

    def read_only(*_):
        raise OSError(30, "Read-only file system")

    monkeypatch.setattr(editor, "write_whole", read_only)
    refused = served.http.post(f"{WELD}/position", json={"on_drawing": [0, 1]})
    assert (
        refused.status_code == 409
        and "on_drawing was not set, and becomes [0.0, 1.0]" in refused.text
    )


def test_an_uploaded_register_applies_only_what_was_shown_and_is_put_back_if_refused(served):
    def send(text, **query):
        return served.http.post("/api/v1/register", content=text, params=query)

    was, cost = served.file.read_text(), "bridge,detail,cost\nnorth,weld,{}\n".format
    digest = send(cost(5), trial=True).json()["digest"]
    assert send(cost(6), digest=digest).status_code == 409
    assert "cell B2: name a file inside" in send("bridge,drawing\nnorth,../north.png").text
    measured(served.ledger)
    assert "between strain and stress" in send("bridge,gauge,unit\nnorth,g1,MPa").text
    assert served.file.read_text() == was
    assert send(cost(5), digest=digest).json()["applied"]
    assert (
        tomllib.loads(served.file.read_text())["bridges"]["north"]["details"]["weld"][
            "inspection_cost"
        ]
        == 5
    )
    assert served.ledger.detail("north", "weld").settings.inspection_cost == 5


def test_a_file_that_is_replaced_keeps_its_permissions_and_its_links(tmp_path):
    (link := tmp_path / "link.toml").symlink_to(file := saved(tmp_path, "secret", "site.toml"))
    file.chmod(0o640)
    write_whole(link, b"new")
    assert (link.is_symlink(), file.read_text(), file.stat().st_mode & 0o777) == (
        True,
        "new",
        0o640,
    )
