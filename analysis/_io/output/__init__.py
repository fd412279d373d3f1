"""Everything that leaves the program: files, JSON, the terminal, figures and HTML pages.

Import from the modules themselves, so that matplotlib and jinja2 load only where they are used.
"""
