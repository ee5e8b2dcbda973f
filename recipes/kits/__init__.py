"""The shipped calibration kits."""
