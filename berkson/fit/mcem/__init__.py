"""Monte Carlo EM (Li et al., section 4.2)."""
