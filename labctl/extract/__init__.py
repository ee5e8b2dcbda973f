"""The extraction methods, one folder each. They take arrays and give parameters, with no I/O."""

from ..lazy import lazy_attributes

__getattr__ = lazy_attributes(__name__)
