"""The reading layer under every format: text, delimited tables, workbooks and their cells."""
