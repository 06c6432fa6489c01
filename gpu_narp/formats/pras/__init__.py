"""PRAS system files."""
