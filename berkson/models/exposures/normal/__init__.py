"""ClassicalError and BerksonError: normal errors on an additive or a log scale."""
