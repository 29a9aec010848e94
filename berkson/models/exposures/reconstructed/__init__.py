"""ReconstructedDose: the error model of Li et al."""
