"""The default sampler. docs/samplers.md describes its moves."""
