"""A gauge's readings before any detail uses them: their times, their corrections, their fates."""
