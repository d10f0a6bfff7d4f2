"""Documents that the ledger keeps as they were given: issued reports, and photos."""
