"""The assessment and the outlook of the tests' usual detail."""

from spanlife.api.views.outlook import Outlook
from spanlife.ledger.life.assessment import assess
from spanlife.ledger.life.outlook import outlook


def read(ledger, function=assess, *more):
    with ledger.record("north", "weld") as record:
        return function(record, ledger.site, ledger.clock(), *more)


def shown(ledger):
    return Outlook.in_full(read(ledger, outlook)).model_dump(mode="json")


def warnings(ledger):
    return {warning["kind"]: warning["text"] for warning in shown(ledger)["warnings"]}
