"""Each bridge's record: counting into it, reading it, assessing it and checking it."""
