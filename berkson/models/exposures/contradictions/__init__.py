"""Checks of the error model against the data. docs/checking.md has the rules and their rates."""
