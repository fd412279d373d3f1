"""Everything that leaves the program: numbers as text, tables, files, JSON, figures and HTML pages.

Import from the modules themselves, so that matplotlib and jinja2 load only where they are used.
"""
