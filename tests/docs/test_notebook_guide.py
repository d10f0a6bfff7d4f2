"""The notebook guide, cell by cell, with the output that it shows."""

import ast
from pathlib import Path

import numpy as np
import pytest

from support import guides
from support.ledger import one_pass
from support.numbers import about


def run_cell(source, names):
    """As a notebook does, it prints the value of its last line."""
    *first, last = ast.parse(source).body
    exec(compile(ast.Module(first, []), "cell", "exec"), names)
    exec(compile(ast.Interactive([last]), "cell", "single"), names)


@pytest.mark.filterwarnings("ignore::spanlife.analysis.ResultWarning")
def test_the_guide_runs_as_written(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    found = {}
    for block in guides.blocks("notebook.md"):
        guides.follow(block)
        if block.language == "python":
            run_cell(block.text, found)
            guides.require_shown(block.shown or "...", capsys.readouterr().out)

    # The rivets' curve has the shape of EN 1993's. The stringer's gauge is the last column.
    files = sorted(Path("records").iterdir())
    strains = [np.loadtxt(file, delimiter=",", skiprows=4, usecols=-1) for file in files]
    assert found["result"]["damage"][2] == about(one_pass(0.21 * strains[1]), rel=1e-9)
    assert found["cycles"]["damage"].sum() == about(one_pass(0.21 * np.concatenate(strains)))
    assert found["readings"]["reading"].to_list() == np.concatenate(strains[:4]).tolist()
    loose = found["outlook"].filter(detail="crossbeam").row(0, named=True)
    assert (loose["design_life"], loose["design_life_years"]) == ("not known", None)
