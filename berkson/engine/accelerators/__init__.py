"""The table of accelerators."""
