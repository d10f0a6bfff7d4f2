"""Kill `spanlife` inside a phase of its work, and show that the kill fell there.

Run as a program, this is `spanlife`, which also writes a line to a file as each phase begins and
ends. A kill is inside a phase if the dead process has left that phase open.
"""

import faulthandler
import os
import random
import signal
import statistics
import sys
import threading
import time
from collections import Counter, defaultdict
from contextlib import contextmanager

ARCHIVING, JOB, IMPORT, MIGRATION = "archiving", "job", "import", "migration"
_ARCHIVE_EVERY_S, _PATIENCE_S = 0.2, 60


def program(marks):
    return [sys.executable, "-P", __file__, os.fspath(marks)]


class Marks:
    """The phases that processes have written to one file."""

    def __init__(self, path):
        path.touch()
        self.path, self._read_bytes = path, 0
        self._open, self._lasted_s = {}, defaultdict(list)

    def open_since(self, process, phase):
        """When the process began that phase, on the monotonic clock. None if it is not in it."""
        with self.path.open("rb") as file:
            file.seek(self._read_bytes)
            lines = [line for line in file if line.endswith(b"\n")]
        self._read_bytes += sum(map(len, lines))
        for edge, name, pid, thread, at_s in (line.decode().split() for line in lines):
            if edge == "begin":
                self._open[name, int(pid), thread] = float(at_s)
            else:
                self._lasted_s[name].append(float(at_s) - self._open.pop((name, int(pid), thread)))
        return max(
            (s for key, s in self._open.items() if key[:2] == (phase, process.pid)), default=None
        )

    def usual_s(self, phase):
        """How long it has lasted lately. One quick run corrects the aim at once."""
        latest_s = self._lasted_s[phase][-3:] or [0.0]
        return min(statistics.median(latest_s), latest_s[-1])


class Killer:
    def __init__(self, seed):
        self.tried, self.inside, self.left = Counter(), Counter(), Counter()
        self._random = random.Random(seed)

    def kill(self, process, marks, phase, name=None):
        """At a seeded share of the phase's usual length. Returns whether the kill fell inside."""
        share, deadline_s = self._random.random(), time.monotonic() + _PATIENCE_S
        while process.poll() is None:
            if (began_s := marks.open_since(process, phase)) is not None:
                delay_s = share * marks.usual_s(phase)
                time.sleep(max(began_s + delay_s - time.monotonic(), 0))
                break
            if time.monotonic() > deadline_s:
                process.send_signal(signal.SIGUSR1)
                time.sleep(1)
                process.kill()
                raise TimeoutError(f"waited {_PATIENCE_S} s for the phase {phase}")
            time.sleep(0.0005)
        process.kill()
        if process.wait() > 0:
            raise RuntimeError(f"exit status {process.returncode} before a kill during {phase}")
        is_inside = marks.open_since(process, phase) is not None
        self.tried[name or phase] += 1
        self.inside[name or phase] += is_inside
        return is_inside


def _mark_phases(path):
    import spanlife.store.archive.parquet  # noqa: F401  Or most kills would hit this import.
    from spanlife.ledger import archiving, bridge
    from spanlife.operations import importing
    from spanlife.operations.readings import jobs
    from spanlife.service.workers import archive
    from spanlife.store import migrations

    descriptor = os.open(path, os.O_WRONLY | os.O_APPEND)
    in_files, finish = archiving._in_files, jobs.finish

    @contextmanager
    def phase(name):
        who = f"{name} {os.getpid()} {threading.get_ident()}"
        os.write(descriptor, f"begin {who} {time.monotonic()}\n".encode())
        try:
            yield
        finally:
            os.write(descriptor, f"end {who} {time.monotonic()}\n".encode())

    def each_file(waiting):
        for ids in in_files(waiting):
            with phase(ARCHIVING):
                yield ids

    def finish_jobs(ledger, name, *others, **options):
        marked = phase(JOB)(finish) if jobs.waiting(ledger, name) else finish
        return marked(ledger, name, *others, **options)

    archiving._in_files, jobs.finish = each_file, finish_jobs
    importing.import_files = phase(IMPORT)(importing.import_files)
    migrations.migrate = phase(MIGRATION)(migrations.migrate)
    # Frames are archived once every detail is flushed, which would otherwise take minutes.
    archive._ARCHIVE_EVERY_S, bridge._FLUSH_EVERY_S = _ARCHIVE_EVERY_S, (1, 1)


if __name__ == "__main__":
    from spanlife.service.cli import main

    faulthandler.register(signal.SIGUSR1)  # To show where it is, if a phase never comes.
    _mark_phases(sys.argv.pop(1))
    main()
