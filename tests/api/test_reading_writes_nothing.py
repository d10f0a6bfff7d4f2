from spanlife.service.site_file import load_site
from support.commands import command
from support.dashboard import WELD, serving
from support.ledger import MPA_PER_MICROSTRAIN, cut, dump, every, feed, one_pass, sql, trucks
from support.numbers import about
from support.service import write_site

STRAIN = trucks(120, height=(130, 200))
DAMAGE = about(one_pass(STRAIN * MPA_PER_MICROSTRAIN), rel=1e-9)


def test_pages_and_commands_show_the_backlog_and_store_nothing(tmp_path):
    site = write_site(tmp_path)
    with serving(load_site(site), tmp_path / "data") as served:
        feed(served.ledger, cut(STRAIN, every(100, len(STRAIN))))
        assert sql(served.ledger, "SELECT 1 FROM bridges WHERE backlog_frame")
        stored = dump(served.ledger)
        paths = served.get("/openapi.json")["paths"]
        for path in (path for path in paths if "get" in paths[path]):
            reply = served.http.get(
                path.format(bridge="north", detail="weld", id="x", number=1, name="x")
            )
            assert reply.status_code < 500, reply.text
        served.post("/api/v1/bridges/north/rule-trials", {"settings": {"overload_mpa": 10}})
        assert served.get(f"{WELD}/outlook")["measured"] == DAMAGE
        assert served.get(f"{WELD}/history")["damage"][-1] == DAMAGE
        for line in ("outlook", "alerts calendar", "alerts digest", "alerts try --bridge north"):
            command(*line.split(), site, "--data", tmp_path / "data")
        command("report", site, "--data", tmp_path / "data", "--out", tmp_path / "report.html")
        assert dump(served.ledger) == stored
