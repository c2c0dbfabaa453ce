"""A report as a web page: its templates, script and style, and the data that they show."""
