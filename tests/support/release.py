"""Record what a release offers, and read such a record back.

At a release, `PYTHONPATH=tests python -m support.release NAME` writes `tests/release/NAME/`.
Then add the name to `RELEASES`.
"""

import ast
import gzip
import importlib
import json
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import polars

from spanlife.store import backup
from support import full_ledger, surface
from support.commands import command_json
from support.dashboard import serving

RELEASES = ("35e5ef4",)
FOLDER = Path(__file__).parents[1] / "release"
EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"

OTHER_PYTHON = {
    "spanlife.ingest.frame": ["Frame"],
    "spanlife.ingest.units": [
        *("MICROSTRAIN_PER", "MPA_PER", "STEEL_MODULUS_MPA", "canonical_unit", "known_unit")
    ],
    "spanlife.ingest.payloads": [
        *("MAX_PAYLOAD_BYTES", "PayloadError", "decode", "encode_binary", "encode_json")
    ],
    "spanlife.ingest.files.record": ["Record"],
    "spanlife.service.cli": ["main"],
    "spanlife.service.options": ["open_engine"],
    "spanlife.service.site_file": ["load_site"],
    "spanlife.operations.intake": ["import_frames"],
    "spanlife.store.audit": ["record"],
}
"""Outside the public packages. `Engine` and `Book` are pinned by a program that uses them."""

_WELD = "--bridge north --detail weld"
COMMANDS = [
    "assess {examples}/passage.csv --curve en1993:71",
    "compare {examples}/passage.csv --curve en1993:71 --repeats-per-day 120",
    "curves",
    "curves en1993:71",
    "life {examples}/hanger.csv --curve nchrp12-12:E --cycles-per-day 1000",
    "method equivalents {examples}/blocks.csv --reference-mpa 71",
    "outlook {ledger}",
    f"outlook {{ledger}} {_WELD}",
    f"what-if {{ledger}} {_WELD} --volume 2",
    f"compare-detail {{ledger}} {_WELD}",
    f"crack {{ledger}} {_WELD} --depth 1",
    f"correct {{ledger}} {_WELD} --set factor=1.2 --trial",
    f"inspect {{ledger}} {_WELD} --method eddy-current --nothing-found --date 2026-01-07",
    "alerts list {ledger}",
    "alerts show {site} {alert} --data {data}",
    "alerts try {ledger} --bridge north --set overload_mpa=60",
    "audit {ledger} --limit 500",
    "rejected {ledger}",
    "token list {ledger}",
    "import {site} {examples}/passage.csv --data {data} --bridge south --map 2=g1 "
    "--start 2026-01-02",
]


def recorded(release, name):
    return gzip.decompress((FOLDER / release / f"{name}.gz").read_bytes())


def recorded_json(release, name):
    return json.loads(recorded(release, f"{name}.json"))


def unpack_ledger(release, folder):
    """The site file's path, and the data folder."""
    (folder / "data").mkdir()
    (folder / "data" / "ledger.sqlite").write_bytes(recorded(release, "ledger.sqlite"))
    (folder / "site.toml").write_bytes(recorded(release, "site.toml"))
    return folder / "site.toml", folder / "data"


@contextmanager
def serving_ledger(release, folder):
    site_path, data = unpack_ledger(release, folder)
    with serving(full_ledger.site(site_path.read_text()), data, full_ledger.NOW_NS) as served:
        served.http.headers["Authorization"] = f"Bearer {recorded(release, 'token').decode()}"
        yield served


def command_fields(release, folder, lines):
    site_path, data = unpack_ledger(release, folder)
    places = {"examples": EXAMPLES, "site": site_path, "data": data}
    alert = command_json("alerts", "list", site_path, "--data", data)["alerts"][0]["id"]
    facts = set()
    for line in lines:
        words = line.replace("{ledger}", "{site} --data {data}").split()
        document = command_json(*(word.format(alert=alert, **places) for word in words))
        facts |= {f"{line} | {field}" for field in surface.fields_of(document)}
    return facts


def _defined_names(module_name):
    module = importlib.import_module(module_name)
    names = list(getattr(module, "__all__", ()))
    for node in ast.parse(Path(module.__file__).read_text("utf-8")).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            names += [n.id for one in targets for n in ast.walk(one) if isinstance(n, ast.Name)]
    return sorted({name for name in names if not name.startswith("_")})


def _answers(served):
    served.ledger.flush()
    paths = ["fleet.csv", "fleet", "alerts?resolved=true", "receivers", "rejected", "audit"]
    for bridge, table in served.ledger.site.bridges.items():
        paths += [f"bridges/{bridge}/{page}" for page in ("gauges", "devices", "trace")]
        pages = ["", "/outlook", "/history", "/spectrum", "/passages", "/timeline", "/corrections"]
        pages += ["/week", "/what-if?volume=2", "/cycles.csv", "/spectrum.csv", "/history.csv"]
        paths += [f"bridges/{bridge}/details/{d}{page}" for d in table.details for page in pages]
    for alert in served.get("/api/v1/alerts", kind="overload", resolved=True)["alerts"]:
        paths += [f"alerts/{alert['id']}", f"alerts/{alert['id']}/passage"]
    return {path: answer(served, path) for path in paths}


def answer(served, path):
    """JSON as it is, and a table as a list of rows by column."""
    reply = served.http.get(f"/api/v1/{path}")
    assert reply.status_code == 200, reply.text
    return polars.read_csv(reply.content).to_dicts() if ".csv" in path else reply.json()


def record(release, scratch):
    (FOLDER / release).mkdir(exist_ok=True)

    def save(name, content):
        content = content if isinstance(content, bytes) else json.dumps(content, indent=0).encode()
        (FOLDER / release / f"{name}.gz").write_bytes(gzip.compress(content, mtime=0))

    uplinks, confirmations = full_ledger.write(scratch)
    backup.back_up(scratch / "centre", scratch / "copy")
    save("ledger.sqlite", (scratch / "copy").read_bytes())
    save("site.toml", full_ledger.SITE_TEXT.encode())
    save("token", (scratch / "token").read_bytes())
    exchange = zip(uplinks, confirmations, strict=True)
    save("uplink.json", [[uplink.hex(), confirmation.hex()] for uplink, confirmation in exchange])
    for name in ("served", "commands"):
        (scratch / name).mkdir()
    with serving_ledger(release, scratch / "served") as served:
        save("answers.json", _answers(served))
        openapi = served.get("/openapi.json")
    python = {name: _defined_names(name) for name in surface.public_modules()} | OTHER_PYTHON
    facts = {
        "commands": surface.commands(),
        "command_fields": command_fields(release, scratch / "commands", COMMANDS),
        "routes": surface.routes(openapi),
        "site_keys": surface.site_keys(),
        "python": surface.python_names(python),
    }
    asked = {"command_lines": COMMANDS, "python_modules": python}
    save("facts.json", asked | {name: sorted(found) for name, found in facts.items()})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        record(sys.argv[1], Path(folder))
