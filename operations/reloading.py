"""Apply an edited site file to a running service's ledger, and say what has changed."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass

from spanlife.ingest.settings import SourceSettings
from spanlife.ledger.ledger import Ledger
from spanlife.ledger.site import Site
from spanlife.ledger.transaction import Transaction

ACTION = "site-reload"
NO_FILE = "this service was started with no site file"
_OF_SCALE = ("unit", "calibration", "gauge_factor", "active_arms")


@dataclass(frozen=True, slots=True)
class Reloaded:
    """Tables are named as in the file: `alerts`, `bridges.north`, `receivers.planner`."""

    added: list[str]
    removed: list[str]
    changed: list[str]
    needs_restart: list[str]
    problems: Sequence[str] = ()
    """Why messages cannot arrive, although the file is in force."""
    rescaled: Sequence[str] = ()
    """The gauges whose unit or calibration has changed."""

    @property
    def has_changes(self) -> bool:
        return bool(self.added or self.removed or self.changed)

    def __str__(self) -> str:
        lists = {"Added": self.added, "Removed": self.removed, "Changed": self.changed}
        parts = [f"{verb}: {', '.join(names)}." for verb, names in lists.items() if names]
        parts = parts or ["Nothing else has changed." if self.needs_restart else "Nothing changed."]
        if self.needs_restart:
            tables = ", ".join(f"[{table}]" for table in self.needs_restart)
            parts.insert(0, f"The edit of {tables} needs a restart.")
        if self.rescaled:
            parts.append(
                f"Past readings of {', '.join(self.rescaled)} keep the old unit and calibration. "
                "If those were wrong, run `spanlife recount --rewrite-past`."
            )
        return " ".join([*parts, *(f"{problem}." for problem in self.problems)])


def compare(was: Site, now: Site, needs_restart: Sequence[str] = ()) -> Reloaded:
    before, after = _tables(was), _tables(now)
    return Reloaded(
        added=[name for name in after if name not in before],
        removed=[name for name in before if name not in after],
        changed=[name for name, table in after.items() if before.get(name, table) != table],
        needs_restart=list(needs_restart),
        rescaled=_rescaled(was, now),
    )


def _rescaled(was: Site, now: Site) -> list[str]:
    return [
        f"bridges.{bridge}.gauges.{name}"
        for bridge, table in now.bridges.items()
        if bridge in was.bridges
        for name, gauge in table.gauges.items()
        if (earlier := was.bridges[bridge].gauges.get(name))
        and any(getattr(earlier, key) != getattr(gauge, key) for key in _OF_SCALE)
    ]


def require_read_alike(was: Site, now: Site, waiting: Iterable[str]) -> None:
    """Raises ValueError if the messages that wait for these bridges would be decoded otherwise."""
    for name in sorted(set(waiting) & was.bridges.keys() & now.bridges.keys()):
        for key in sorted(SourceSettings.model_fields.keys() - {"topic"}):
            if getattr(was.bridges[name], key) != getattr(now.bridges[name], key):
                raise ValueError(
                    f"bridges.{name}.{key}: messages that arrived before this edit are not "
                    "counted yet. Reload again once the bridge has caught up"
                )


def apply(ledger: Ledger, site: Site, changes: Reloaded, who: str) -> set[str]:
    """Returns the bridges that have left or must start again. An error changes nothing."""
    return ledger.replace_site(site, lambda transaction: audit(transaction, changes, who))


def audit(transaction: Transaction, changes: Reloaded, who: str) -> None:
    facts = {key: names for key, names in asdict(changes).items() if names}
    why = "the site file was reloaded"
    transaction.store.audit.add(transaction.now_ns, who, ACTION, why=why, facts=facts)


def _tables(site: Site) -> dict[str, object]:
    tables: dict[str, object] = {}
    for name, value in site:
        if name not in type(site).model_fields or value is None:
            continue
        if isinstance(value, dict):
            tables |= {f"{name}.{key}": table for key, table in value.items()}
        else:
            tables[name] = value
    return tables
