"""`spanlife doctor`."""

import json
import time
from collections import Counter
from typing import Annotated

import typer

from spanlife.service.cli.options import DataOption, JsonOption, SiteArgument
from spanlife.service.opening import data_folder


def register(app: typer.Typer) -> None:
    app.command()(doctor)


def doctor(
    site: SiteArgument,
    data: DataOption,
    send_test: Annotated[
        bool, typer.Option("--send-test", help="Send each receiver a test alert.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Check the broker, database, receivers, clock and disk. Exit status 1 if any has failed."""
    from spanlife.alerts.notify.messages import one_line
    from spanlife.service.doctor import examine
    from spanlife.service.site_file import load_site

    findings = []
    folder = data_folder(loaded := load_site(site), data)
    for finding in examine(loaded, folder, time.time_ns(), send_test=send_test):
        findings.append(finding)
        if not as_json:
            print(f"{finding.status:8} {finding.subject}: {one_line(finding.text)}", flush=True)
            if finding.remedy:
                print(f"{'':8} {finding.remedy}")
    counts = Counter(finding.status for finding in findings)
    if as_json:
        print(json.dumps({"findings": [finding._asdict() for finding in findings]}))
    else:
        print(f"Failed: {counts['failed']}. Warnings: {counts['warning']}.")
    if counts["failed"]:
        raise typer.Exit(1)
