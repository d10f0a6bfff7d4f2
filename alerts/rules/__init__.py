"""The alert rules. Each takes figures and gives a verdict, with no clock and no database."""
