"""The shipped wafer maps."""
