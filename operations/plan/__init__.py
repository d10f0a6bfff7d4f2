"""The inspection plan: which details are inspected in each coming year, why, and at what cost.

`series` gives one detail's dates, one after the other. `visits` puts a bridge's dates together,
and `years` adds them up. The page, the command, the spreadsheet, the calendar and the report all
show what `years.plan` returns.
"""

USUAL_YEARS, MOST_YEARS = 10, 50
