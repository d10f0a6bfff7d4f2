import re
from pathlib import Path

from spanlife.service.metrics import ledger_metrics
from support.ledger import site
from support.ways import ServiceLedger

DOCS = Path(__file__).parents[2] / "docs" / "reference"


def documented_causes():
    for page in ("payloads.md", "service.md"):
        section = (DOCS / page).read_text().split("## Messages that cannot be used")[1]
        for cell in re.findall(r"^\| (`.*?) \|", section.split("\n## ")[0], re.MULTILINE):
            yield from re.findall(r"`(.*?)`", cell)
    yield from re.findall(r"the cause `(.*?)`", (DOCS / "influxdb.md").read_text())


def test_every_cause_is_served_before_its_first_message(tmp_path):
    """Otherwise Prometheus sees no increase, however many come at once."""

    def counts():
        found = (m for m in ledger_metrics(service) if m.name == "rejected_messages_total")
        return {metric.labels["cause"]: metric.value for metric in found}

    with ServiceLedger(site(), tmp_path) as service:
        before = counts()
        assert before == dict.fromkeys(documented_causes(), 0)
        service.deliver(("spanlife/north/strain", b'{"t0": "noon", "gauges": {"g1": [1, 2]}}'))
        assert counts() == before | {"bad-time": 1}
