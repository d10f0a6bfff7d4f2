"""The manual's lists of commands and site-file keys are those of the code."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from spanlife.service.site_file import SiteFile
from support import surface

DOCS = Path(__file__).parents[2] / "docs"


def page(name):
    return (DOCS / "reference" / name).read_text("utf-8")


def test_the_pages_are_up_to_date_and_all_in_them_has_a_description(tmp_path):
    command = [sys.executable, DOCS / "generate", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr  # It refuses what has no description.
    for name in ("commands.md", "site-file-keys.md"):
        assert page(name) == (tmp_path / name).read_text("utf-8"), "run `make docs`"


def tables_of_the_site_file():
    schema = SiteFile.model_json_schema()
    tables = {"SiteFile": schema, **schema["$defs"]}
    return {name: set(one["properties"]) for name, one in tables.items() if "properties" in one}


def test_each_table_has_a_section_with_all_its_keys():
    keys = {
        section.partition("\n")[0]: set(re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE))
        for section in page("site-file-keys.md").split("\n## ")
    }
    # These sections are named, and not repeated, by the other tables that take their keys.
    borrowed = keys["`[alerts]`"] | keys["`[mqtt]`"]
    missing = {
        table: min((wanted - borrowed - own for own in keys.values()), key=len)
        for table, wanted in tables_of_the_site_file().items()
    }
    assert {table: lacks for table, lacks in missing.items() if lacks} == {}


def test_each_command_has_a_section_that_names_all_its_flags():
    text = page("commands.md")
    sections = dict(re.findall(r"^### ([^\n]*)\n(.*?)(?=^#|\Z)", text, re.MULTILINE | re.DOTALL))
    for fact in surface.commands():
        command, _, flag = fact.removeprefix("needs ").partition(" | ")
        if command != "spanlife":
            section = sections[command]
            if "#flags-for-reading-a-file" in section:
                section += sections["Flags for reading a file"]
            assert not flag.startswith("--") or flag.split()[0] in re.findall(r"--[\w-]+", section)


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("site-file-keys.md", "| `gate_mpa` | 0 or more | 2 |"),
        ("site-file-keys.md", "| `silence_s` | over 0, up to 31,622,400 | 900 |"),
        ("site-file-keys.md", "| `prior_damage` | 0 or more | unknown |"),
        ("site-file-keys.md", "| `curve` | text | required |"),
        ("commands.md", "    spanlife crack SITE --data DIR --bridge ID --detail ID --depth MM\n"),
    ],
)
def test_defaults_limits_and_usage_arrive_on_the_page(name, row):
    assert row in page(name)
