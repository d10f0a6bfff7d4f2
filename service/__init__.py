"""The run loop, edge mode, simulator and command line. Internal."""

from spanlife.core import old_names

old_names.install()
