"""`spanlife example`: the data that the guides work on."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from spanlife.service.examples import EXAMPLES, write_example


def register(app: typer.Typer) -> None:
    app.command()(example)


def example(
    name: Annotated[str, typer.Argument(help=f"One of: {', '.join(EXAMPLES)}.")],
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
) -> None:
    """Write the simulated data of a guide into a folder."""
    files = write_example(name, folder)
    print(f"Wrote {EXAMPLES[name]}:")
    for entry, count in Counter(file.relative_to(folder).parts[0] for file in files).items():
        path = folder / entry
        print(f"  {path}: {count} files" if path.is_dir() else f"  {path}")
    print("The data is simulated. It describes no real bridge.")
