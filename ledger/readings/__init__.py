"""A bridge's raw readings: how each is taken in and accounted for, and how they are read back."""
