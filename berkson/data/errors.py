"""The two errors that a user's input can raise."""


class DataError(ValueError):
    """The data cannot be used as they are. The message names the cause and the remedy."""


class ModelError(ValueError):
    """The specification is invalid, or does not suit the estimator."""
