"""Tell the user why the first run after an install is slow."""

import sys
from functools import cache
from typing import Any

NOTICE = (
    "Spanlife is compiling its calculations for this computer, which takes up to about a minute. "
    "This happens only the first time that each is used after an install or an upgrade."
)


@cache
def announce_compiling() -> None:
    """From here on, print `NOTICE` once on standard error, just before Numba compiles a kernel.

    It does not import Numba, which would slow every command that needs no kernel.
    """
    watch = _WatchForNumba()
    watch.find_spec()
    sys.meta_path.insert(0, watch)


class _WatchForNumba:
    """An import finder that finds nothing, and starts to listen once Numba's events exist.

    Numba imports many more modules between those events and the first kernel.
    """

    listening = False

    def find_spec(self, *_: Any, **__: Any) -> None:
        events = sys.modules.get("numba.core.event")
        if not self.listening and hasattr(events, "Listener"):
            self.listening = True
            _listen(events)


def _listen(events: Any) -> None:
    class Announcer(events.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, event: Any) -> None:
            # A notebook's own kernels raise the event too. Loading from the cache does not.
            module = event.data["dispatcher"].py_func.__module__ or ""
            if not self.said and module.startswith("spanlife."):
                self.said = True
                print(NOTICE, file=sys.stderr, flush=True)

        def on_end(self, event: Any) -> None:
            pass

    events.register("numba:compile", Announcer())
