"""What travels between an edge device and its centre. It does no I/O."""
