"""Numba kernels: functions of arrays and a random generator, free of PyMC."""
