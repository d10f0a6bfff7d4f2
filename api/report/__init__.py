"""The assessment report. `content` writes it as blocks, which `forms` lays out as HTML or PDF."""
