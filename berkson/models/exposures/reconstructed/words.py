"""A ReconstructedDose in words, from a model's specification."""

from collections.abc import Mapping
from typing import Any

from berkson.models.display import span
from berkson.models.exposures.base import Exposure, Spec, Treatment


class DoseWords(Exposure):
    """The part of `ReconstructedDose` that describes it."""

    _reported = "reconstructed dose"
    _citation = " (Li et al. 2007)"

    @classmethod
    def _words(cls, spec: Spec) -> dict[str, str]:
        exposure, correlation, gsd = spec["exposure"], spec["correlation"], spec["exposure"]["gsd"]
        lines = {
            "Dose": f"{exposure['dose']} ({exposure['dose_is'].replace('_', ' ')}), GSD "
            + (f"from column {gsd}" if isinstance(gsd, str) else f"{gsd:g}"),
            "Errors": f"{spec['scenario']}: classical share {span(*spec['classical_share'])}, "
            f"Berkson correlation {span(min(correlation['low']), max(correlation['high']))}",
        }
        if common := exposure.get("common_gsd"):
            lines["Errors"] += f", a factor common to everyone with GSD {common:g}"
        if "NA" in correlation["stratum"]:
            lines["Strata"] = (
                "NA is taken as a stratum's name. If it means missing, give missing_values=['NA'] "
                "in bk.read_table (--missing-value NA)"
            )
        return lines

    @classmethod
    def _count_words(cls, counts: Mapping[str, Any]) -> list[str]:
        words = []
        if counts["unexposed"]:
            words.append(f"{counts['unexposed']:,} unexposed")
        if counts["exact_doses"]:
            words.append(f"{counts['exact_doses']:,} with exact doses")
        words.append(f"{counts['strata']:,} {'stratum' if counts['strata'] == 1 else 'strata'}")
        if counts["strata_of_one"]:  # often a misspelt label
            row = "row" if "rows" in counts else "person"
            words[-1] += f" ({counts['strata_of_one']:,} with only one {row})"
        return words

    @classmethod
    def _methods(cls, spec: Spec, treatment: Treatment) -> str:
        exposure, correlation = spec["exposure"], spec["correlation"]
        gsd = "of each dose" if isinstance(exposure["gsd"], str) else f"of {exposure['gsd']:g}"
        sentences = [
            f"Reconstructed doses were taken as {exposure['dose_is'].replace('_', ' ')}s with "
            f"log-normal uncertainty, given by the geometric standard deviation {gsd}."
        ]
        low, high = spec["classical_share"]
        if high > 0:
            sentences.append(
                f"A fraction {span(low, high)} of the error variance was classical and the rest "
                "Berkson."
            )
            if treatment.uses_exposure_model:
                sentences.append("The underlying log doses were normal within each stratum.")
        else:
            sentences.append("All of the error was taken as Berkson error.")
        if max(correlation["high"]) > 0:
            strata = spec["data"]["strata"]
            where = "across the cohort" if strata == 1 else f"within each of {strata:,} strata"
            rho = span(min(correlation["low"]), max(correlation["high"]))
            sentences.append(f"Berkson errors were correlated {where} (correlation {rho}).")
        else:
            sentences.append("Berkson errors were independent between people.")
        if common := exposure.get("common_gsd"):
            sentences.append(
                "Every true dose was also multiplied by one log-normal factor, with a geometric "
                f"standard deviation of {common:g}."
            )
        if low < high or correlation["low"] != correlation["high"]:
            sentences.append(f"Each stated range was {treatment.of_ranges}.")
        return " ".join(sentences)

    @classmethod
    def _explanation(cls, spec: Spec) -> str:
        return (
            "Classical error scatters the reconstructed dose around the true one, and makes the "
            "effect look smaller than it is. Berkson error scatters the true dose around the "
            "reconstructed one, and can be shared by the people of a stratum. The data say little "
            "about how the error divides, or how much is shared: the result rests on the values "
            "above."
        )

    @classmethod
    def _escapes_bootstrap(cls, spec: Spec) -> bool:
        return max(spec["correlation"]["high"]) > 0
