"""Write the manual's lists of commands and site-file keys from the code. `make docs` runs it.

An argument names another folder than docs/reference to write them to.
"""

import sys
from pathlib import Path

import commands_page
import keys_page

folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "reference"
for name, page in (("commands.md", commands_page), ("site-file-keys.md", keys_page)):
    (folder / name).write_text("\n\n".join(page.blocks()) + "\n", encoding="utf-8")
