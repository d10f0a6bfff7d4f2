"""Python names that a release offered and that have moved since. Each warns, and still works.

Add a row here whenever a released name moves. The packages that lost a module call `install()`.
"""

import importlib
import sys
import warnings
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_OLD_ENGINE = "spanlife.service.old_engine"
MOVED = {
    "spanlife.ingest.frame": "spanlife.core.frame",
    "spanlife.ingest.units": "spanlife.core.units",
    "spanlife.operations.book": _OLD_ENGINE,
    "spanlife.operations.engine": _OLD_ENGINE,
    "spanlife.operations.intake": _OLD_ENGINE,
    "spanlife.service.options": _OLD_ENGINE,
    "spanlife.store.audit": _OLD_ENGINE,
}
"""Each old module, and the one that now holds its names."""


def look_up(old_module: str, name: str) -> Any:
    """For a module's `__getattr__`."""
    if name.startswith("_") or not hasattr(
        home := importlib.import_module(MOVED[old_module]), name
    ):
        raise AttributeError(f"module {old_module!r} has no attribute {name!r}")
    message = f"{old_module}.{name} has moved to {home.__name__}"
    warnings.warn(message, DeprecationWarning, stacklevel=3)
    return getattr(home, name)


class _OldModules(MetaPathFinder, Loader):
    """Makes an empty module for each old one, which looks its names up when they are used."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = lambda name: look_up(module.__name__, name)


_FINDER = _OldModules()


def install() -> None:
    # Last in line, so that a module which still exists is found as usual.
    if _FINDER not in sys.meta_path:
        sys.meta_path.append(_FINDER)
