"""Draw data sets from any model: its parameters, true exposures and selected cases."""
