"""Fit and compare receptor models."""
