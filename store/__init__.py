"""The ledger's storage. All SQL is here, and no error of the database driver gets past it.

A `LedgerStorage` opens transactions and snapshots, and each hands out a `Store`. A `Store` holds
what the whole site shares, and gives a `BridgeStore` for each bridge, which gives a `DetailStore`
for each detail. docs/reference/ledger.md describes what is stored.
"""
