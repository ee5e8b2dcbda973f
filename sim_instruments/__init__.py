"""Simulated instruments and devices. They share no code with the drivers or the extraction."""
