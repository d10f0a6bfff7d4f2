"""The centre's end of the uplink."""
