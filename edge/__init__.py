"""Edge devices: the wire format, the device and the centre."""
