"""Logger files, arrays and ledgers, for notebooks. Public.

Each function calls the code of the command of its name, so their figures are equal. Each returns
a `Result`: a polars DataFrame that also has its warnings and a plot.

    assess("record.dat", curve="en1993:71").table

    with open_ledger("site.toml", "data") as ledger:
        ledger.outlook().plot()
"""

from spanlife.analysis.assessing import assess, screen
from spanlife.analysis.ledgers import LedgerReader, open_ledger
from spanlife.analysis.reading import read
from spanlife.analysis.results.notices import ResultWarning
from spanlife.analysis.results.result import Result
from spanlife.analysis.weighing import weigh
from spanlife.core import compiling

__all__ = [
    "LedgerReader",
    "Result",
    "ResultWarning",
    "assess",
    "open_ledger",
    "read",
    "screen",
    "weigh",
]

compiling.announce_compiling()
