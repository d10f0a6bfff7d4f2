"""`make bench`: run the named benchmarks, or all of them, each in a process of its own."""

import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
FIRST = ["counter", "fleet", "ledger", "archive", "assess"]
NOT_BENCHMARKS = {"all", "load", "signals"}

known = FIRST + sorted({file.stem for file in HERE.glob("*.py")} - NOT_BENCHMARKS - set(FIRST))
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"No benchmark {', '.join(unknown)}. There are: {', '.join(known)}.")
failed = []
for name in sys.argv[1:] or known:
    print(f"\n=== {name} ===", flush=True)
    if subprocess.run([sys.executable, "-u", HERE / f"{name}.py"], check=False).returncode:
        failed.append(name)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
