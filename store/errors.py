"""What can go wrong with the ledger's file, in terms that do not depend on the database."""


class LedgerError(ValueError):
    """The folder holds no ledger that this release can use."""


class StoreError(Exception):
    """The database refused a statement."""


class StoreUnavailable(StoreError):
    """Nothing can be stored for now, as on a full disk. The same work may succeed later."""


class StoreDamaged(StoreError, ValueError):
    """Stored bytes are not what was written."""
