"""PSS/E RAW files, of versions 33 and 35."""
