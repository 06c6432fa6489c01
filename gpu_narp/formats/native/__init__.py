"""The native format: study.toml beside plain tables, or one workbook."""
