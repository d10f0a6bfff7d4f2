"""Find a detail's doubts: read its signs and its neighbours', and call `monitor/doubts`."""
