"""The Numba options that every kernel is compiled with."""

from numba import njit

# NumPy's error model drops the zero checks that stop divisions from vectorising. NaN and
# infinity keep their meaning under every flag used here.
kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})

# For sums and products, which vectorise only if their terms may be regrouped.
reduction = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})

# For scalar functions called from loops that must vectorise.
inline = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"}, forceinline=True)

# Without Numba's run-time, arrays passed between kernels are not reference-counted.
no_allocation = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"}, _nrt=False)
