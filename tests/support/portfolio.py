"""Bridges whose yearly damage is known in closed form, pictures, and readers of their files."""

import csv
import io
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cache

import pypdf
from PIL import Image
from python_calamine import CalamineWorkbook

from spanlife.operations import reloading
from spanlife.operations.register.editor import SiteEditor
from spanlife.service.site_file import check_tables, load_site
from support.alerting import strain
from support.dashboard import serving
from support.ledger import MINUTE, MONDAY, feed, frame

NOW = MONDAY + 10 * MINUTE
TRUCK_MPA = 60.0
"""Above the knee of category 71, and so on its slope of 3."""
TRUCK_DAMAGE = (TRUCK_MPA / 71) ** 3 / 2e6
HOSTILE = '=1+1 <b>Süd</b> #panic("x") $a$'
"""A formula in a spreadsheet, markup in a page, and code in Typst."""
SCRIPTED_SVG = (
    b'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 300 100" onload="top.ran=1">'
    b'<script>top.ran=1</script><rect width="300" height="100" fill="#ccd"/></svg>'
)


@cache
def trucks_of(range_mpa=TRUCK_MPA):
    """Nine minutes with 24 like trucks. With `passages_per_year`, that gives a forecast."""
    return strain(540, *((20 + 21 * n, range_mpa) for n in range(24)))


def measured(ledger, *bridges):
    for bridge in bridges or ledger.site.bridges:
        feed(ledger, [frame(trucks_of(), MONDAY + MINUTE // 2)], bridge)
    return ledger


def lasting(years, prior=0.0):
    """The keys of a detail of category 71 whose design life has so long to go."""
    return {"prior_damage": prior, "passages_per_year": (1 - prior) / years / TRUCK_DAMAGE}


def png(size=(300, 100), kind="PNG", **options):
    Image.new("RGB", size, "#cde").save(saved := io.BytesIO(), kind, **options)
    return saved.getvalue()


def sheets_in(content):
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    tables = {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}
    return {
        name: [dict(zip(top, row, strict=True)) for row in rows]
        for name, (top, *rows) in tables.items()
    }


def rows_in(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))


def pages_in(content):
    return [
        " ".join(page.extract_text().split()) for page in pypdf.PdfReader(io.BytesIO(content)).pages
    ]


@contextmanager
def serving_file(path, now_ns=NOW):
    """The application on a site file that it may edit, with no broker and no run loop."""

    def reload(who):
        site, done = load_site(path), Future()
        reloading.apply(
            served.ledger, site, changes := reloading.compare(served.ledger.site, site), who
        )
        done.set_result(changes)
        return done

    editor = SiteEditor(
        path, check_tables, lambda: load_site(path).bridges == served.ledger.site.bridges
    )
    with serving(
        load_site(path), path.parent / "data", now_ns, reload=reload, editor=editor
    ) as served:
        yield served
