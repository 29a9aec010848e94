"""The block sampler of Li et al., and the parameters that the tuned sampler shares with it."""
