"""Whole steps on the ledger, shared by routes and commands. Internal."""

from spanlife.core import old_names

old_names.install()
