"""Reasons not to trust a detail's figures, found in its readings.

Turning points are boiled down to a row for each minute (`minutes.py`), and those to a row for each
day (`days.py`). What turning points cannot show is tested on the raw readings of a few heavy
passages (`probe.py`). The rules read those rows. `signal.py` asks whether the gauge reads truly,
`lulls.py`, `response.py` and `counts.py` whether it feels what crosses, and `stakes.py` how much
hangs on screening.
"""
