"""Estimators and their result."""
