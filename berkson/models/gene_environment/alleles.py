"""The chances of genotypes and of their calls. A genotype is its number of A alleles.

Plain arithmetic in lists, so that real numbers, complex numbers and tensors all pass through.
"""

from typing import Any

# A genotyping model is these three numbers: A's frequency, P(a read as A) and P(A read as a).
FREQUENCY, GAIN, LOSS = range(3)
NO_CALL = 3
# An allele that is misread half the time says nothing.
LARGEST_RATE = 0.5


def hardy_weinberg(frequency: Any) -> list[Any]:
    """Return the share of people with each true genotype."""
    return [(1 - frequency) ** 2, 2 * frequency * (1 - frequency), frequency**2]


def misreading(gain: Any, loss: Any) -> list[list[Any]]:
    """Return P(call | true genotype), a row for each call, if alleles are misread independently."""
    return [
        [(1 - gain) ** 2, (1 - gain) * loss, loss**2],
        [2 * gain * (1 - gain), (1 - gain) * (1 - loss) + gain * loss, 2 * loss * (1 - loss)],
        [gain**2, gain * (1 - loss), (1 - loss) ** 2],
    ]
