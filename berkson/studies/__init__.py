"""Simulated cohorts, and studies made of many fits."""
