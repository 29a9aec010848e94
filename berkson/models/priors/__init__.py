"""The priors that a user can state, their defaults and their densities."""
