"""The parts of `sample`: running chains, building the trace, and judging it."""
