"""A cluster's ledger, in PostgreSQL. Importing any of this needs the `cluster` extra.

All bridges share one set of tables, so a snapshot shows the whole fleet, and ids are unique in it.
Writers are kept apart by partition: `session.py` has that fence.
"""
