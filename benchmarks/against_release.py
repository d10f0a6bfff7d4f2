"""Is the service any slower than at the last release?

`PYTHONPATH=tests python benchmarks/against_release.py [COMMIT]` needs git, and all that
`fleet.py` needs. Both services run at once, on one core and from one broker, so that a busy
machine slows both alike.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from fleet import ROUND_S, WARM_UP_S, check_exact
from load import Fleet, Rig, rig, service_on, unpack_release
from targets import verdict

from support.release import RELEASES

ROUNDS = 2


def environment_of(commit: str, folder: Path) -> dict[str, str]:
    """One in which `spanlife` is that commit's, with its kernels compiled."""
    unpack_release(commit, folder)
    environment = os.environ | {"PYTHONPATH": str(folder)}
    warm_up = [sys.executable, "-P", "-m", "spanlife.service.warm_up"]
    subprocess.run(warm_up, env=environment, check=True)
    return environment


def main(commit: str) -> None:
    fleet = Fleet(2000, WARM_UP_S + ROUNDS * ROUND_S, binary=False)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        environment = environment_of(commit, folder)
        with rig(fleet) as today, service_on(today.site, folder, env=environment) as service:
            both = [today, Rig(fleet, service, today.publisher, today.site)]

            def cpu_s(frames: range) -> list[float]:
                before_s = [one.cpu_s() for one in both]
                today.publish(frames)
                for one in both:
                    one.sent = today.sent
                    one.drain()
                return [one.cpu_s() - was_s for one, was_s in zip(both, before_s, strict=True)]

            fleet.start_ns = time.time_ns() - 10**9
            cpu_s(range(WARM_UP_S))
            starts = range(WARM_UP_S, fleet.frames, ROUND_S)
            rounds = [cpu_s(range(start, start + ROUND_S)) for start in starts]
            for one in both:
                check_exact(one, fleet.frames)
    print(f"2,000 gauges, JSON: share of a core in each {ROUND_S} s, today and at {commit}")
    for today_s, release_s in rounds:
        print(f"  {today_s / ROUND_S:.1%}  {release_s / ROUND_S:.1%}")
    today_s, release_s = map(sum, zip(*rounds, strict=True))
    ratio = today_s / release_s
    print(f"  {ratio:.2f} of the release's CPU time, target at most 1 {verdict(ratio <= 1)}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else RELEASES[-1])
