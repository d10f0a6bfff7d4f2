"""The register: a site's bridges, gauges and details, to and from a spreadsheet.

`sheets` gives a file's cells, `reading` turns them into keys of the site file, and `site_text`
writes those into it. `editor` puts the steps together.
"""
