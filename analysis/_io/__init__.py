"""What enters and leaves the program: data files, tables, text, figures and pages."""
