"""The manual's links lead somewhere on GitHub, and the README leads to every page."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt
from markdown_it.token import Token

ROOT = Path(__file__).resolve().parents[2]
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
HTML_LINK = re.compile(r"""\b(?:href|src)=["']([^"']*)["']""")


@cache
def blocks(page: Path) -> list[Token]:
    return MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8"))


def anchors(page: Path) -> list[str]:
    """As GitHub makes them: no punctuation, a hyphen for each space, and a number on repeats."""
    found: list[str] = []
    for opening, heading in zip(blocks(page), blocks(page)[1:], strict=False):
        if opening.type == "heading_open":
            text = "".join(p.content for p in heading.children if p.type in ("text", "code_inline"))
            anchor = first = re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")
            repeats = 0
            while anchor in found:
                repeats += 1
                anchor = f"{first}-{repeats}"
            found.append(anchor)
    return found


def addresses(page: Path) -> Iterator[str]:
    for block in blocks(page):
        for token in block.children or [block]:
            if token.type in ("link_open", "image"):
                yield token.attrs.get("href", token.attrs.get("src"))
            elif token.type in ("html_block", "html_inline"):
                yield from HTML_LINK.findall(token.content)


def relative_links(page: Path) -> Iterator[tuple[str, Path, str]]:
    """Each address as written, with the file and the anchor that it names."""
    for address in addresses(page):
        url = urlsplit(address)
        if not url.scheme and not url.netloc:
            file = (page.parent / unquote(url.path)).resolve() if url.path else page
            yield address, file, unquote(url.fragment)


def broken_links(page: Path, root: Path) -> list[str]:
    return [
        address
        for address, file, anchor in relative_links(page)
        if not (file.is_relative_to(root) and file.exists())
        or (anchor and file.suffix == ".md" and anchor not in anchors(file))
    ]


def reached_from(start: Path) -> set[Path]:
    reached, waiting = {start}, [start]
    while waiting:
        for _, file, _ in relative_links(waiting.pop()):
            if file.suffix == ".md" and file.is_file() and file not in reached:
                reached.add(file)
                waiting.append(file)
    return reached


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_pictures_and_anchors_resolve(page):
    assert broken_links(page, ROOT) == []


def test_every_page_can_be_reached_from_the_readme():
    assert sorted(set(PAGES) - reached_from(README)) == []


def test_anchors_follow_githubs_rules(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The broker's `client_id`, again\n## [Limits](x.md) & β\n## Set-up\n## Set-up\n"
        "```sh\n# a comment\n```\n",
        encoding="utf-8",
    )
    assert anchors(page) == ["the-brokers-client_id-again", "limits--β", "set-up", "set-up-1"]


def test_broken_links_and_unlinked_pages_are_found(tmp_path):
    root = tmp_path.resolve()
    (root / "first.md").write_text(
        "# First\n[a](second.md#there) [b](#first) [c](https://example.org/x) `[d](third.md)`\n"
        '[e](second.md#gone) [f](#gone) ![g](gone.png) <img src="gone.svg"> [h](..)\n\n'
        "| A |\n|---|\n| [i](gone.md) |\n"
    )
    (root / "second.md").write_text("# There\n[back](first.md)\n")
    (root / "third.md").write_text("[back](first.md)\n")
    broken = ["second.md#gone", "#gone", "gone.png", "gone.svg", "..", "gone.md"]
    assert broken_links(root / "first.md", root) == broken
    assert reached_from(root / "first.md") == {root / "first.md", root / "second.md"}
