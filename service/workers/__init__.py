"""The threads that run beside counting."""
