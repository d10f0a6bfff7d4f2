"""The ledger's format version, and the scripts in `schema/` that bring an older one up to date."""

from importlib import resources
from pathlib import Path

from spanlife.store.database.sqlite import Sqlite, statements
from spanlife.store.errors import LedgerError, StoreError
from spanlife.store.integrity.sealing import seal_existing

APPLICATION_ID = 0x53504C46


def scripts(package: str = "spanlife.store") -> dict[int, list[str]]:
    """Those that lead to each format version. `003_x.sql` belongs to version 3."""
    by_version: dict[int, list[str]] = {}
    folder = resources.files(package) / "schema"
    for file in sorted(folder.iterdir(), key=lambda file: file.name):
        by_version.setdefault(int(file.name[:3]), []).append(file.read_text("utf-8"))
    return by_version


def newest_version() -> int:
    return max(scripts())


def refuse_newer(version: int, name: str) -> None:
    """`name` says what has this format."""
    if version > (newest := newest_version()):
        raise LedgerError(
            f"{name} has format {version}, and this release reads up to format {newest}. "
            "It was left untouched: upgrade Spanlife"
        )


def format_version(db: Sqlite, path: Path) -> int:
    """0 for an empty file. Refuses what is no ledger, or one from a later release."""
    try:
        [(application, version, tables)] = db.rows(
            "SELECT *, (SELECT count(*) FROM sqlite_schema) "
            "FROM pragma_application_id, pragma_user_version"
        )
    except StoreError as error:
        raise LedgerError(f"{path} cannot be read as a ledger: {error.__cause__}") from error
    if tables and application != APPLICATION_ID:
        raise LedgerError(f"{path} is another program's database, not a Spanlife ledger")
    refuse_newer(version, str(path))
    return int(version)


def migrate(db: Sqlite, path: Path) -> None:
    """In one transaction, so that a failure or a kill leaves the older format whole."""
    with db.transaction():
        current = format_version(db, path)
        for version, texts in sorted(scripts().items()):
            if version > current:
                for statement in statements("\n".join(texts)):
                    db.run(statement)
                seal_existing(db, version)
                db.run(f"PRAGMA user_version = {version}")
        db.run(f"PRAGMA application_id = {APPLICATION_ID}")
