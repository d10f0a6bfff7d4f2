"""`spanlife life`, `compare`, `method` and `curves`, and their examples in the docs."""

import doctest
import json
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest

from spanlife.damage.methods.registry import METHODS
from support import commands
from support.needs import shared_file
from support.numbers import about
from support.published import EXAMPLES, KSI, REFERENCE

PAGES = [REFERENCE / f"{name}.md" for name in ("curves", "life-tables", "methods")]
TEXT = "".join(page.read_text(encoding="utf-8") for page in PAGES)
SESSIONS = re.findall(r"^\$ spanlife (.*)\n((?:(?![$`]).*\n)*)", TEXT, re.MULTILINE)


def run(line):
    return commands.command(*shlex.split(line)).stdout


def answer(command):
    return json.loads(run(f"{command} --json"))


@pytest.fixture(autouse=True)
def among_the_examples(monkeypatch):
    monkeypatch.chdir(EXAMPLES)


@pytest.fixture
def table(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return shlex.quote(str(tmp_path / "table.csv"))

    return write


@pytest.mark.parametrize(("command", "shown"), SESSIONS, ids=[command for command, _ in SESSIONS])
def test_an_example_in_the_docs_prints_what_they_show(command, shown):
    assert shown
    assert run(command).startswith(shown)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_python_in_the_docs_runs(page):
    failed, tried = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert (failed, tried > 0) == (0, True)


def test_every_method_has_an_example():
    assert {command.split()[1] for command, _ in SESSIONS} >= METHODS.keys()


def test_life_gives_the_digests_remaining_years():
    found = answer("life hanger.csv --curve NCHRP12-12:e --rule RMS --cycles-per-day 1000 --age 10")
    assert found["effective_range_mpa"] == about(4.38 * KSI, rel=1e-3)
    assert found["cycles_to_failure"] == about(13.0e6, rel=2e-3)
    assert found["remaining_years"] == about(25.6, abs=0.05)


@pytest.mark.parametrize(
    ("text", "flags", "encoding"),
    [
        ("range,count\n100,1000\n", "", "utf-8"),
        ("Count;Stress range (N/mm²);Remark\r\n1000;100,0;north\r\n;;\r\n", "", "cp1252"),
        ("Site 4\n\nΔσ [MPa]\tCycles\n0\t0\n100\t1000\n150\t0\n", "", "utf-16"),
        ("range,count,min\n100,1000,\n", "", "utf-8"),
        ("range_mpa,n\n100,1e3\n", "--unit mpa", "utf-8-sig"),
        ("range,count\n14.5037738,1000\n", "--unit ksi", "utf-8"),
        ("range_ksi,count\n14.5037738,1000\n", "", "utf-8"),
        ("range,count\nksi,\n14.5037738,1000\n", "", "utf-8"),
        ("range (µε),count\n500,1000\n", "--modulus 200000", "utf-8"),
    ],
)
def test_a_table_gives_the_same_life_however_it_was_saved(table, text, flags, encoding):
    found = answer(f"life {table(text, encoding)} --curve en1993:71 {flags}")
    assert (found["damage"], found["cycles_to_failure"]) == about((1000 / 715_822, 715_822))
    assert found["remaining_years"] is None


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("range,count\n100,5\n-1,5\n", "", "line 3: the range is negative"),
        ("range,count\n0,5\n", "", "line 2: the range is zero"),
        ("range,count\n100,-5\n", "", "line 2: the count is negative"),
        ("range,count\n100,0\n", "", "every count is zero"),
        ("range,count\n90,1\nnan,5\n", "", "line 3: range is empty or not a finite"),
        ("range,count\n90,1\n100,inf\n", "", "line 3: count is empty or not a finite"),
        ("amplitude,count\n100,5\n", "", "no column 'range'"),
        ("range (ksi),count\n10,5\n", "--unit MPa", "but --unit says MPa"),
        ("range (kis),count\n10,5\n", "", "Unknown unit"),
        ("range,count\n100,5\n", "--unit degC", "not a unit of stress"),
        ("range,count\n100,5\n", "--rule minor", "--rule must be one of"),
        ("range,count\n100,5\n", "--cycles-per-day 0", "--cycles-per-day must be above zero"),
        ("range,count\n100,5\n", "--cycles-per-day nan", "--cycles-per-day must be a finite"),
        ("range,count\n100,5\n", "--cycles-per-day 9 --age -1", "--age must be zero or more"),
        ("range,count\n100,5\n", "--age 10", "needs --cycles-per-day"),
        ("range,count\n100,5\n", "--exponent 4", "corten-dolan only"),
        ("range,count\n100,5\n", "--interaction 2", "freudenthal-sum only"),
        ("range,count\n100,5\n", "--set gamma_mf=0.7", "gamma_mf: Input should be greater"),
        ("range,count\n100,5\n", "--set gamma=2", "The keys: gamma_mf"),
        ("range,count\n100,5\n", "--set stress_relieved=true", "dead-load stress"),
        ("range,count\n100,5\n", "--curve fisher-viest:cover-plate", "dead-load stress"),
    ],
)
def test_bad_input_to_life_names_its_cause(table, text, flags, cause):
    with pytest.raises(ValueError, match=cause):
        run(f"life {table(text)} --curve en1993:71 {flags}")


def test_a_minimum_comes_from_its_column_or_the_dead_load(table):
    damage = 1000 / 10 ** (6.827 - 0.062 * 15 - 0.0056 * 10)
    command = "--curve fisher-viest:cover-plate"
    column = table("range (ksi),count,min\n15,1000,10\n")
    assert answer(f"life {column} {command}")["damage"] == about(damage)
    plain = table("range (ksi),count\n15,1000\n")
    found = answer(f"life {plain} {command} --set dead_load_mpa={10 * KSI}")
    assert found["damage"] == about(damage)


def test_an_endless_or_a_spent_life_is_valid_json(table):
    harmless = table("range,count\n10,5\n")
    endless = answer(f"life {harmless} --curve en1993:71 --cycles-per-day 9")
    assert [endless[key] for key in ("damage", "remaining_years", "unlimited")] == [0, None, True]
    spent = answer("life blocks.csv --curve en1993:71 --cycles-per-day 1e4 --age 5 --mixed")
    assert spent["remaining_years"] == about(1.7e6 / 1.47118 / 3.65e6 - 5, rel=1e-5)
    assert "used up" in spent["warnings"][-1]


def test_truncating_drops_small_cycles_but_not_their_time(table):
    rows = table("range,count\n100,1\n2,99\n")
    command = f"life {rows} --curve en1993:71 --cycles-per-day 100 --truncate 5"
    assert answer(f"{command} --rule rms")["total_years"] == about(715_822 / 365)


def test_the_jsce_and_aci_checks_fail_what_their_papers_fail():
    command = "method jsce-concrete --range-mpa 11 --permanent-mpa 8 --strength-mpa 40 --cycles 1e7"
    assert answer(command)["utilisation"] == about(1.37, abs=0.005)
    assert answer(f"{command} --gamma-m 1")["utilisation"] == about(0.91, abs=0.005)
    assert "γm of 1.5" in run(command)
    bar = answer("method jsce-bar --range-mpa 120 --permanent-mpa 90 --cycles 1e6")
    assert bar["utilisation"] == about(1.5 * 120 / 130)
    bent = answer("method aci-bar --range-mpa 80 --min-mpa -30 --bent")
    assert bent["utilisation"] == about(1.16, abs=0.005)


def test_corten_dolan_fails_a_spectrum_that_tgls_tables_fail(table):
    # Two million cycles, spread as Gaussian peaks of which one in a million reaches 140 MPa.
    edges = np.linspace(0, 1, 41)
    counts = -np.diff(2e6 * 1e-6 ** (edges**2))
    lines = (f"{140 * (edge - 0.0125)},{n}" for edge, n in zip(edges[1:], counts, strict=True))
    spectrum = table("range,count\n" + "\n".join(lines))
    by_table = answer("method tgl13500 --notch-case 6 --cycles 2e6 --fullness 0 --range-mpa 140")
    command = f"life {spectrum} --curve tgl13500:6"
    assert by_table["utilisation"] > 1
    assert answer(f"{command} --rule corten-dolan")["damage"] > 1
    assert answer(f"{command} --rule corten-dolan --fullness 1")["damage"] < 1
    assert "νk of equation 5" in answer(command)["warnings"][0]


def test_a_life_on_roderick_and_rawlings_line_says_which_tests_it_fits(table):
    overloads = table("range (ksi),count\n39.6,1\n")
    found = answer(f"life {overloads} --curve roderick-rawlings:welded")
    assert found["cycles_to_failure"] == about(85_483, abs=1)
    assert "only the single-point tests" in " ".join(found["warnings"])


def test_stress_relief_takes_nothing_off_the_ranges_of_concrete(table):
    cycles = table("range,count,min\n8,1,-5\n")
    found = answer(f"life {cycles} --curve jsce-concrete:30 --set stress_relieved=true")
    assert found["cycles_to_failure"] == about(10 ** (15 * (1 - 8 / 17.95)))
    assert "stress_relieved is not used" in found["warnings"][-1]


def test_all_rules_on_a_table():
    rows = answer("life blocks.csv --curve en1993:71 --rule all --set joint=plain")["methods"]
    assert rows[0]["damage"] == about(1.47118, rel=1e-5)
    assert {"henry", "sixty-percent"} < {row["method"] for row in rows if not row["why_not"]}


def test_a_repeated_record_closes_its_open_cycles(table):
    # ASTM E1049's example as a repeating history: one cycle each of 3, 4, 7 and 9.
    record = table(
        "stress (MPa)\n" + "\n".join(f"{20 * x}" for x in (-2, 1, -3, 5, -1, 3, -4, 4, -2))
    )
    rows = answer(f"compare {record} --curve en1993:71")["methods"]
    assert rows[0]["damage"] == about(sum((20 * r / 71) ** 3 for r in (3, 4, 7, 9)) / 2e6)


def test_compare_screens_out_a_spike(table):
    times, strains = np.loadtxt("passage.csv", delimiter=",", skiprows=1).T
    strains[30] = 63_000
    lines = "\n".join(f"{time},{strain}" for time, strain in zip(times, strains, strict=True))
    record = table(f"time,g (microstrain)\n{lines}")
    spiked = answer(f"compare {record} --curve en1993:71")
    assert spiked["methods"][0] == answer("compare passage.csv --curve en1993:71")["methods"][0]
    assert "Screening flagged" in spiked["warnings"][0]


@pytest.mark.parametrize(("gamma_mf", "years"), [(1, 221), (1.35, 51)])
def test_a_real_train_120_times_a_day(gamma_mf, years):
    found = answer(
        f"compare {shared_file('lerelva-train.txt')} --column 2 --unit strain --curve en1993:71 "
        f"--repeats-per-day 120 --set gamma_mf={gamma_mf}"
    )
    assert found["methods"][0]["life_years"] == about(years, abs=0.5)


def test_a_method_answers_in_json_and_refuses_a_column_in_another_unit(table):
    assert answer("method grundy --form grundy")["beta"] == about(2.11, abs=0.005)
    axles = table("load (kips),position\n8,0\n32,14\n")
    with pytest.raises(ValueError, match="must be in kN"):
        run(f"method truck-life {axles} --span-m 9 --section-modulus-mm3 1e6")
    with pytest.raises(ValueError, match="too large"):
        run("method sedlacek --beta 1e300")


def test_a_method_without_its_dead_load_ends_in_status_2():
    command = "from spanlife.service.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", command, "method", "corley-bar", "--range-mpa", "100"],
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert "--min-mpa" in done.stderr


def test_curves_lists_and_plots(tmp_path):
    assert "arema-rivet: Riveted" in run("curves")
    assert "aashto:E'" in run("curves AASHTO")
    assert answer("curves --site own-curve.toml")["curves"][0]["strength_mpa"] == about(63)
    run(f"curves en1993:71 dnv --plot {tmp_path / 'curves.html'}")
    page = (tmp_path / "curves.html").read_text(encoding="utf-8")
    assert '"name":"dnv:W3"' in page
    assert '<script src="http' not in page


def test_a_bad_own_curve_is_named(tmp_path):
    (tmp_path / "site.toml").write_text("[curves.mine]\nstrength_mpa = 70\nslopes = [3, 5]\n")
    with pytest.raises(ValueError, match=r"curves\.mine: knee_cycles needs one value"):
        run(f"curves --site {tmp_path / 'site.toml'}")
