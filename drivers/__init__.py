"""One module an instrument. None has yet run on hardware."""
