"""A detail's stress as turning points, and the summaries that are counted from them."""
