"""The uncertainty budget: the errors of a bench, and how far each of them moves an extracted parameter."""
