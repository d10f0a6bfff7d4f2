"""What a cluster does beyond one machine, whatever its broker and its processes."""
