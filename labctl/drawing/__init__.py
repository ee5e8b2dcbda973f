"""Shapes, circuit symbols and labels, shared by the reports and by each method's schematic."""
