"""Which stored values have a checksum, and how damaged ones are found and given up."""
