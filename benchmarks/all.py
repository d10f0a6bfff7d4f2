"""`make bench`: run the named benchmarks, or all of them, each in a process of its own."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import targets

HERE = Path(__file__).parent
FIRST = ["fleet", "counter", "ledger", "archive", "assess"]
NOT_BENCHMARKS = {"all", "load", "signals", "targets"}

known = FIRST + sorted({file.stem for file in HERE.glob("*.py")} - NOT_BENCHMARKS - set(FIRST))
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"No benchmark {', '.join(unknown)}. There are: {', '.join(known)}.")
failed = []
with tempfile.NamedTemporaryFile() as results:
    environment = os.environ | {targets.RESULTS_VARIABLE: results.name}
    for name in sys.argv[1:] or known:
        print(f"\n=== {name} ===", flush=True)
        command = [sys.executable, "-u", HERE / f"{name}.py"]
        if subprocess.run(command, env=environment, check=False).returncode:
            failed.append(name)
    print(f"\n=== targets ===\n{targets.table(Path(results.name))}")
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
