"""The device's end of the uplink."""
