"""`spanlife plan` and `report` as whole processes, on 30 bridges of 10 details."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from pypdf import PdfReader

from spanlife.ledger.intake import import_frames
from spanlife.ledger.ledger import Ledger
from spanlife.service.site_file import load_site
from support.railway import trains

BRIDGES, DETAILS, DAYS = 30, 10, 2
SPANLIFE = Path(sys.executable).with_name("spanlife")


def site_text(bridge: str) -> str:
    gauge = 'gauges.g1 = { unit = "microstrain", triggered = true, longest_quiet_s = 43200 }'
    details = (
        f'details.d{n} = {{ gauge = "g1", curve = "en1993:71", factor = {0.6 + n / 10}, '
        "prior_damage = 0.3 }"
        for n in range(DETAILS)
    )
    return "\n".join([f"[bridges.{bridge}]", gauge, *details, ""])


def cpu_s(*arguments: object) -> float:
    def spent_s() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before_s = spent_s()
    subprocess.run([SPANLIFE, *map(str, arguments)], check=True, capture_output=True)
    return spent_s() - before_s


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        site, data, pdf = (Path(name, one) for one in ("site.toml", "data", "report.pdf"))
        bridges = [f"b{number}" for number in range(BRIDGES)]
        site.write_text("".join(map(site_text, bridges)))
        with Ledger(load_site(site), data) as ledger:
            for bridge in bridges:
                import_frames(ledger, bridge, trains(range(DAYS)))
        ledger_flags = site, "--data", data
        cpu_s("outlook", *ledger_flags)  # It compiles, and archives the import.
        print(f"plan, ten years: {cpu_s('plan', *ledger_flags, '--years', 10):.1f} s")
        for what, flags in (("all bridges", ()), ("one bridge", ("--bridge", "b0"))):
            took_s = cpu_s("report", *ledger_flags, "--out", pdf, *flags)
            print(f"report, {what}: {took_s:.1f} s, {len(PdfReader(pdf).pages)} pages")


if __name__ == "__main__":
    main()
