"""The physics of what is under the probes."""
