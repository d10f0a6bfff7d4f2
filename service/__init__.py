"""The run loop, its workers, a cluster's processes, the demo and the commands. Internal."""

from spanlife.core import old_names

old_names.install()
