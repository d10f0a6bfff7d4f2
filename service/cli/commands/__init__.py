"""Each module has `register(app)` and imports lazily. `jobs.py` gives a command its place."""
