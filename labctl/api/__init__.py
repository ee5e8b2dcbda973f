"""What the command does, as functions. Import them from `labctl`."""
