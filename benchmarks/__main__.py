"""Run every benchmark, or those named as arguments."""

import sys
import warnings
from importlib import import_module

import berkson as bk
from benchmarks.common import describe_machine

warnings.simplefilter("ignore", bk.FitWarning)
print(describe_machine(), end="\n\n")
BENCHMARKS = (
    "samplers",
    "scaling",
    "likelihood",
    "classical",
    "realizations",
    "table4",
    "receptor",
)
for name in sys.argv[1:] or BENCHMARKS:
    print(f"## {name}", end="\n\n", flush=True)
    import_module(f"benchmarks.{name}").main()
