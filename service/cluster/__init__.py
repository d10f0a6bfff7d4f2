"""The processes of a cluster. Importing them needs the `cluster` extra."""
