"""Reduces a network of buses to zones."""
