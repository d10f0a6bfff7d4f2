"""How a result is shown, drawn and passed on, and that its warnings are never lost."""

import pickle
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

from spanlife.analysis import ResultWarning, assess, read, screen
from support.ledger import trucks
from support.numbers import about

NAME = "<b>SG</b> & $x$"


def doubtful():
    return assess({NAME: trucks(30)}, "jrc-rivet:71", unit="microstrain", rate_hz=100)


def test_a_script_is_warned_at_its_own_line():
    with pytest.warns(ResultWarning, match="Unconfirmed: class 71") as caught:
        doubtful()
    assert [one.filename for one in caught] == [__file__]


def test_a_notebook_is_warned_once_whether_or_not_it_shows_the_result():
    program = """if True:
        from IPython.core.interactiveshell import InteractiveShell
        shell = InteractiveShell.instance()
        shell.display_formatter.active_types = ["text/plain", "text/html"]
        shell.run_cell("from spanlife.analysis import assess")
        call = "assess([0, 100, 0], 'jrc-rivet:71', unit='MPa')"
        for cell in (call, call + ".table", call + ".table"):
            shell.run_cell(cell)
            print("end of cell", file=__import__("sys").stderr)
    """
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    cells = done.stderr.split("end of cell")[:-1]
    assert [cell.count("Unconfirmed") for cell in cells] == [0, 1, 1]
    assert done.stdout.count("warning: Unconfirmed") == 1


def test_a_name_stays_text_beside_its_figure_and_warning():
    result = doubtful()
    page = result._repr_html_()
    assert NAME not in page
    assert "&lt;b&gt;SG&lt;/b&gt; &amp; $x$" in page
    assert f"{result['damage'][0]:.3e}" in page
    assert "Unconfirmed: class 71" in page
    assert NAME in str(result)
    figure = result.plot()
    assert figure.data[0].name == "&lt;b&gt;SG&lt;/b&gt; &amp; $x$"
    assert "Warnings on this result" in figure.layout.title.text


def test_parts_are_plain_frames_and_a_copy_keeps_its_warnings():
    result = doubtful()
    assert {type(part) for part in (result.table, result.head(), result[["damage"]])} == {
        pl.DataFrame
    }
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.warnings, copy.rows()) == (result.warnings, result.rows())
    assert copy.plot().data[0].name == result.plot().data[0].name


def test_a_long_trace_keeps_its_peaks_and_shows_its_pause():
    strain = trucks(1000)
    seconds = np.arange(len(strain)) / 100 + 3600 * (np.arange(len(strain)) >= 50_000)
    (line,) = read({"time": seconds, "SG": strain}).plot().data
    assert len(line.y) < 5000
    assert (np.nanmin(line.y), np.nanmax(line.y)) == (strain.min(), strain.max())
    assert np.count_nonzero(np.isnan(line.y)) == 1


def test_the_spectrum_drawn_has_every_cycle():
    (line, *_) = assess([0, 100, 20, 60, 20, 60, 0], "en1993:71", unit="MPa").plot().data
    assert (line.x.tolist(), line.y.tolist()) == ([0.5, 1, 3], about([100, 100, 40], rel=0.006))


def test_a_removed_reading_is_marked_where_it_was():
    strain = trucks(30)
    strain[250] = 2000
    screened = screen({"*": strain, "^g.*$": trucks(30)}, unit="microstrain", rate_hz=100)
    assert "^g.*$" in str(screened)
    *_, marks = screened.plot().data
    assert (list(marks.x), list(marks.customdata)) == ([2.5], [2000])


def test_a_dead_gauge_can_be_drawn():
    result = assess(np.zeros(500), "en1993:71", unit="MPa", rate_hz=100)
    assert [line.name for line in result.plot().data] == ["en1993:71", "Fatigue limit", "Cut-off"]
    assert "no-signal" in result.warnings[-1]
