"""The version of berkson."""

__version__ = "0.1.0"
