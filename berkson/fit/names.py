"""The estimators' names as tables and legends show them."""


def method_name(method: str) -> str:
    """Return the name in prose of the estimator with this function name."""
    return method.upper() if method in ("mcem", "simex") else method.replace("_", " ")
