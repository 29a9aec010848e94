"""What a fit says about exposures and covariates, with intervals."""
