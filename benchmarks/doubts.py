"""How often a healthy detail gets a doubt, and how often a spoilt one flatters with none."""

import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from support.healthy import doubted_details
from support.spoiling import WAYS, is_safe, sound_and_spoilt

FIRST_SEED = 3027
"""The rules were tuned on seeds under 3,000."""
HEALTHY, SPOILT_EACH = 1000, 10


def healthy() -> None:
    found = doubted_details(FIRST_SEED, HEALTHY)
    for (kind, busy, triggered), details in found.items():
        name = f"{kind}, {'busy' if busy else 'quiet'}, {'triggered' if triggered else 'unbroken'}"
        kinds = Counter(doubt.kind.value for doubts in details for doubt in doubts)
        print(f"{name:28} {sum(map(bool, details))} of {len(details)}  {dict(kinds) or ''}")
    doubted = sum(bool(doubts) for details in found.values() for doubts in details)
    print(f"In all {doubted} of {HEALTHY}. At most 10: {'met' if doubted <= 10 else 'MISSED'}")


def spoilt() -> None:
    false = 0
    for way in WAYS:
        doubted, flattering = 0, []
        for seed in range(FIRST_SEED, FIRST_SEED + SPOILT_EACH):
            for beside in (False, True):
                with tempfile.TemporaryDirectory() as folder:
                    sound, spoiled = sound_and_spoilt(Path(folder), way, seed, beside)
                false, doubted = false + bool(sound.doubts), doubted + bool(spoiled.doubts)
                if not is_safe(sound, spoiled):
                    growth = spoiled.forecast.design_years / sound.forecast.design_years
                    flattering.append(f"×{growth:.2f} (seed {seed}{', beside' * beside})")
        print(f"{way.__name__:9} {doubted} of {2 * SPOILT_EACH} doubted. Missed: {flattering or 0}")
    print(f"Of the {2 * SPOILT_EACH * len(WAYS)} sound records, {false} had a doubt.")


if __name__ == "__main__":
    for part in (healthy, spoilt):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            began_s = time.process_time()
            part()
            print(f"({time.process_time() - began_s:.0f} s of CPU)\n")
