"""Compares stored runs: their parameters against the uncertainties, and how they were measured."""
