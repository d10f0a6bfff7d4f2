"""The fenced blocks of a guide, and a runner that follows them as a reader would.

| Block | What the runner does |
|---|---|
| `sh` | Runs each line: `cd FOLDER`, or a `spanlife` command, in this process |
| any, after `<!-- not run: why -->` | Nothing |
| any, after `<!-- file: NAME -->` | Writes it to that file |
| any, after `<!-- append: NAME -->` | Adds it to the end of that file |
| `text`, straight after an `sh` block | Requires that the commands print it: see `require_shown` |
| `python` and others | Nothing: they are the caller's to run |
"""

import glob
import os
import re
import shlex
from dataclasses import dataclass
from pathlib import Path

from support.commands import invoke

GUIDES = Path(__file__).parents[2] / "docs" / "guides"
_FENCE = r"```(?P<language>\w*)\n(?P<text>.*?)^```$"
_BLOCK = re.compile(
    rf"^(?:<!-- (?P<mark>[a-z ]+): (?P<value>[^\n]*?) -->\n+)?{_FENCE}"
    r"(?P<output>\n+```text\n(?P<shown>.*?)^```$)?",
    re.MULTILINE | re.DOTALL,
)


@dataclass(frozen=True)
class Block:
    language: str
    text: str
    mark: str | None
    """Of a comment on the line before: `<!-- mark: value -->`."""
    value: str | None
    shown: str | None
    """The `text` block straight after it."""

    def commands(self):
        """The words of each line, with comments dropped and continued lines joined."""
        lines = self.text.replace("\\\n", " ").splitlines()
        return [words for line in lines if (words := shlex.split(line, comments=True))]


def blocks(name):
    """Those of a page in docs/guides, such as `notebook.md`, in order."""
    found = _BLOCK.finditer((GUIDES / name).read_text("utf-8"))
    return [Block(*one.group("language", "text", "mark", "value", "shown")) for one in found]


def follow(block):
    """Do what a block says, in the working folder, and return what it printed.

    `cd` changes the working folder, so call this after `monkeypatch.chdir` or in `chdir`.
    With `<!-- exit: 2 -->` before it, an `sh` block's last command must end with that status.
    """
    if block.mark in ("file", "append"):
        with open(block.value, "w" if block.mark == "file" else "a", encoding="utf-8") as stream:
            stream.write(block.text)
        return ""
    if block.language != "sh" or block.mark == "not run":
        return ""
    *first, last = block.commands()
    printed = "".join(map(run, first)) + run(last, int(block.value) if block.mark == "exit" else 0)
    if block.shown:
        require_shown(block.shown, printed)
    return printed


def run(words, status=0):
    """One command. Returns its standard output, followed by its standard error."""
    program, *arguments = words
    if program == "cd":
        os.chdir(*arguments)
        return ""
    assert program == "spanlife", f"a guide's test cannot run {program}"
    expanded = [one for word in arguments for one in _expanded(word)]
    try:
        result = invoke(*expanded)
    except (ValueError, OSError) as error:
        if status != 2:
            raise
        return f"error: {error}\n"
    assert result.exit_code == status, f"{shlex.join(words)}\n{result.stdout}{result.stderr}"
    return result.stdout + result.stderr


def _expanded(word):
    return ("*" in word and sorted(glob.glob(word))) or [word]


def require_shown(shown, printed):
    """Each shown line must be printed, in order, and `...` stands for anything.

    White space is folded, so a long line may be wrapped. Lines may be left out between two
    shown lines only where there is a `...`, and freely before the first and after the last.
    """
    folded, at = f" {' '.join(printed.split())} ", 0
    for piece in " ".join(["", *shown.split(), ""]).split("..."):
        found = folded.find(piece, at)
        assert found >= 0, f"The guide shows:\n{piece}\n\nThe command printed:\n{printed}"
        at = found + len(piece.rstrip())
