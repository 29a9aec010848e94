"""The command line."""

# Scripts that earlier installs wrote call berkson.cli:console.
from berkson.cli.commands import console, main

__all__ = ["console", "main"]
