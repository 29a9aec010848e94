"""Kernels of the receptor model."""
