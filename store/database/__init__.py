"""A connection to either database, and the few things that each says in its own way."""
