"""What can go wrong with the ledger's file, in terms that do not depend on the database."""


class LedgerError(ValueError):
    """The folder holds no ledger that this release can use."""


class StoreError(Exception):
    """The database refused a statement."""


class StoreUnavailable(StoreError):
    """Nothing can be stored for now, as on a full disk. The same work may succeed later."""


class SiteChanged(StoreUnavailable):
    """Another site file has been applied to the cluster, and the writer must follow it first."""


class TakenOver(StoreUnavailable):
    """Another worker now counts the partition."""


class StoreDamaged(StoreError, ValueError):
    """Stored bytes are not what was written."""
