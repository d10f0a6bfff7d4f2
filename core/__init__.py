"""What every package shares. It imports nothing else from Spanlife."""
