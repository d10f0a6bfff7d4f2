"""One file for each family of alerts. A check reads the record and calls a rule."""
