"""What the ledger knows about a bridge's readings, beside the readings themselves."""
