"""Fitting, statistics and network algebra, shared by the methods, the file formats and the engine."""
