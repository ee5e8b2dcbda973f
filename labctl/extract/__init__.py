"""Arrays in, parameters out: one module a method, with no I/O."""
