"""An example of a new response."""

from berkson.models.responses.base import Response


class Saturating(Response):
    """Levels off at theta, and is half way there at a dose of 1."""

    words = "theta * dose / (1 + dose)"
    formula = "θD / (1 + D)"
    per = "{0} / (1 + {0})"

    def excess(self, dose, theta, theta2):
        return theta * dose / (1 + dose)

    def derivatives(self, dose, theta, theta2):
        return {"theta": dose / (1 + dose), "dose": theta / (1 + dose) ** 2}
