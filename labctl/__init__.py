"""Measure a transistor from a YAML recipe and extract its equivalent circuit."""

__version__ = "0.1.0"
