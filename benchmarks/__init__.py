"""Benchmarks. Each prints Markdown tables; `make bench` runs them all."""
