"""A detail's assessment: its total damage, its remaining life and its standing."""
