"""Antares studies, of versions 7.0 to 9.x, as a folder or a zip of one."""
