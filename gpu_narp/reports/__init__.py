"""Results for people: the terminal, NARP's text report, tables, figures and HTML."""
