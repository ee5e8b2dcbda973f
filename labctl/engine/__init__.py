"""Carries out a plan: bias order, limits, shutdown, retries and the wafer loop."""
