"""A continuous outcome by genotype and exposures, where both are measured with error."""
