"""Payloads and logger files to frames, and the connections to brokers. Internal."""

from spanlife.core import old_names

old_names.install()
