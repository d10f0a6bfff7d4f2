"""docs/guides/live-site.md, followed beside a real service."""

import re
from contextlib import ExitStack, suppress
from pathlib import Path

from spanlife.service.examples.live import true_microstrain
from support import guides
from support.commands import command_json
from support.ledger import MPA_PER_MICROSTRAIN, one_pass
from support.numbers import about
from support.servers import HOST, free_port, wait_until
from support.service import Running

GUIDE = "live-site.md"
LEDGER = ("site.toml", "--data", "data")


class Reader:
    """Does what `guides.follow` cannot: it edits, runs the service, and waits for its work."""

    def __init__(self, stack):
        self._stack, self._broker_port = stack, free_port()
        self._broker_url = f"mqtt://{HOST}:{self._broker_port}"
        self._readings_sent = 0
        self.service = None

    def follow(self, block):
        if block.language == "diff":
            edit(Path("site.toml"), block.text)
        elif block.language != "sh" or block.mark:
            guides.follow(block)
        elif block.text.startswith("spanlife alerts list"):
            with suppress(TimeoutError):  # The check below then says what differs.
                wait_until(lambda: self._shows(block), 60)
            self._check(block)
        else:
            self._check(block)

    def gauges(self):
        found = self.service.get("/api/v1/bridges/mill/gauges")["gauges"]
        return {gauge["id"]: gauge["readings"] for gauge in found}

    def _shows(self, block):
        with suppress(AssertionError):
            self._check(block)
            return True
        return False

    def _check(self, block):
        printed = "\n".join(map(self._run, block.commands()))
        printed = printed.replace(self._broker_url, "mqtt://127.0.0.1:1883")
        guides.require_shown(block.shown or "", printed)

    def _run(self, words):
        match words:
            case ["spanlife", "run", *arguments]:
                flags = ("--broker-port", self._broker_port)
                running = Running("run", *arguments, *flags, log=Path("service.log").absolute())
                self.service = self._stack.enter_context(running)
                wait_until(lambda: "Ready" in running.log.read_text(), 180)
                return running.log.read_text().replace(running.url, "http://127.0.0.1:8750")
            case ["curl", "-X", "POST", url]:
                return self.service.request(url.removeprefix("http://127.0.0.1:8750"), {})[1]
            case ["spanlife", "replay", _, file, *_]:
                printed = guides.run([*words, "--url", self._broker_url])
                self._readings_sent += 1000 * len(Path(file).read_text().splitlines())
                wait_until(lambda: self.gauges()["g1"]["received"] == self._readings_sent, 60)
                return printed
        if "ALERT" in words:
            gravest = command_json("alerts", "list", *LEDGER)["alerts"][0]
            words = [gravest["id"] if word == "ALERT" else word for word in words]
        return guides.run(words)


def edit(path, diff):
    lines = diff.splitlines(keepends=True)
    before, after = ("".join(line[1:] for line in lines if line[0] != mark) for mark in "+-")
    assert path.read_text().count(before) == 1
    path.write_text(path.read_text().replace(before, after))


def assert_nothing_is_lost(reader):
    strain = true_microstrain()
    none_lost = {"repeated": 0, "conflicting": 0, "set_aside": 0}
    all_kept = dict.fromkeys(("received", "kept"), strain.shape[1]) | none_lost
    assert reader.gauges() == {"g1": all_kept, "g2": all_kept}
    for detail, category, row in (("girder", 80, strain[0]), ("cross-beam", 71, strain[1])):
        damage = reader.service.detail("mill", detail)["damage"]
        expected = one_pass(row * MPA_PER_MICROSTRAIN, category)
        # The logger rounds its readings to 0.01 microstrain.
        assert damage["closed"] + damage["open"] == about(expected, rel=1e-4)


def try_the_other_corrections():
    """Each row of the table of mistakes that raise no alert."""
    rows = re.findall(r"`(--[^`]*START END[^`]*)`", (guides.GUIDES / GUIDE).read_text("utf-8"))
    assert len(rows) == 3
    for flags in rows:
        period = flags.replace("START END", "2020-01-01T08:00 2100-01-01T08:00").split()
        printed = guides.run(["spanlife", "correct", *LEDGER, "--bridge=mill", "--trial", *period])
        assert "After:" in printed


def test_the_guide_works_as_written_and_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = guides.blocks(GUIDE)
    real_use = next(at for at, block in enumerate(blocks) if block.mark == "append")
    with ExitStack() as stack:
        reader = Reader(stack)
        for block in blocks[:real_use]:
            reader.follow(block)
        assert_nothing_is_lost(reader)
        try_the_other_corrections()
        assert reader.service.stop() == 0
    for block in blocks[real_use:]:
        guides.follow(block)
    assert guides.run(["spanlife", "check", "site.toml"]).startswith("The site file is valid.")
