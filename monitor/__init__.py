"""From frames to each detail's turning points and damage. No I/O. Internal.

`screening/` judges each gauge's readings, `stress/` combines and filters them into a detail's
stress, and `record/` reduces that to turning points and counts them. Every stage looks at a fixed
number of neighbours, so the result does not depend on how the readings were cut into messages, or
on the order in which those came. The ledger, an edge device and `assess` all use these stages.

Before them, `readings/` gives each reading its time and its fate. Beside them, `running_totals/`
keeps the figures up to date between two flushes, and `doubts/` finds reasons not to trust them.
"""
