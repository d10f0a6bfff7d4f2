"""Triggered files of two gauges, one a day, and the commands that an engineer runs on them."""

import numpy as np

from spanlife.ledger.ledger import Ledger
from spanlife.operations.verify import disagreements
from spanlife.service.site_file import load_site
from support.commands import command, command_json
from support.ledger import trucks
from support.records import saved, table_text
from support.service import write_site

SITE = """
[bridges.north.gauges.a]
unit = "microstrain"
rate_hz = 100
[bridges.north.gauges.b]
unit = "microstrain"
rate_hz = 100
[bridges.north.details.other]
gauge = "b"
curve = "en1993:71"
[bridges.north.details.weld]
gauge = "a"
curve = "en1993:71"
"""
DAYS = 4
A = [(trucks(40, day) + 700).round(2) for day in range(DAYS)]
B = [(trucks(40, 10 + day, height=(150, 250)) + 700).round(2) for day in range(DAYS)]


def day(number):
    return f"2024-07-{number + 1:02d}T00:00:00Z"


class Campaign:
    def __init__(self, folder, text=SITE):
        self.folder, self.data = folder, folder / "data"
        self.edit(text)

    def edit(self, text):
        self.site = write_site(self.folder, text)

    def file(self, number, a=None, b=None, name=None):
        """It starts at noon, and its stamps have no zone."""
        a, b = A[number] if a is None else a, B[number] if b is None else b
        start = np.datetime64(day(number)[:-1]) + np.timedelta64(12, "h")
        stamps = np.datetime_as_string(start + np.arange(len(a)) * np.timedelta64(10, "ms"))
        return saved(self.folder, table_text("time,a,b\n", stamps, a, b), name or f"{number}.csv")

    def arguments(self, name, *more):
        return name, self.site, "--data", self.data, *more

    def run(self, name, *more):
        return command_json(*self.arguments(name, "--bridge", "north", *more))

    def say(self, name, *more):
        return command(*self.arguments(name, *more))

    def add(self, *more):
        return self.run("import", *more)

    def add_all(self):
        return self.add(*map(self.file, range(DAYS)))

    def correct(self, *more):
        return self.run("correct", *more, "--why", "a mistake")

    def audit(self):
        """Newest first."""
        return self.run("audit")["entries"]

    def ledger(self):
        return Ledger(load_site(self.site), self.data)

    def total(self, detail="weld"):
        with self.ledger() as ledger, ledger.record("north", detail) as record:
            assert disagreements(record) == []
            return record.total()

    def damages(self):
        return self.total().damage, self.total("other").damage

    def alerts(self, *kinds):
        with self.ledger() as ledger, ledger.reading() as store:
            return [one for one in store.alerts.find("north") if one.kind in kinds]

    def archived(self):
        return sorted((self.data / "archive").rglob("*.parquet"))
