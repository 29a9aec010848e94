"""Source apportionment with health effects (Park et al. 2015)."""
