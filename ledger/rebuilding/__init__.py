"""Count part of a bridge's past again from its raw readings."""
