"""Payloads and logger files to frames, and the MQTT connection. Internal."""

from spanlife.core import old_names

old_names.install()
