"""Hands measurements, from a run or from files, to the extraction methods."""
