"""From the readings of gauges to a detail's stress."""
