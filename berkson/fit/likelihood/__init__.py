"""What the likelihood-based estimators share."""
