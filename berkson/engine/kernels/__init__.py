"""The compiled loops behind the accelerators."""
