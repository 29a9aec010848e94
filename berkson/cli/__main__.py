"""Run the command line as ``python -m berkson.cli``."""

import sys

from berkson.cli.commands import console

sys.exit(console())
