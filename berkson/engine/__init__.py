"""The likelihoods and posteriors of a Problem, as Targets."""
