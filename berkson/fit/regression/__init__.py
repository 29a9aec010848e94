"""Maximum likelihood for any family and response. `likelihood` is the paper's model alone."""
