"""Extracted models as SPICE subcircuits."""
