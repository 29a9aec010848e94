"""Fit a design's data sets, a few to each synthetic cohort."""

import hashlib
import re
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import berkson as bk
from benchmarks.coverage import designs
from benchmarks.coverage.designs import DESIGNS
from berkson.studies.checkpoint import Checkpoint

# One cohort's realizations hold only as many truths, so the data sets come from many cohorts.
PER_COHORT = 5
# These come of the short runs here. Counting them would let a method pass that should not.
_ABOUT_RUN_LENGTH = re.compile(
    "The chains disagree|effective sample size is below|too few draws|A bootstrap of only"
    "|bootstrap samples are too few"
)


def code_key() -> str:
    """Return a hash of all the code behind the results, to name their checkpoints."""
    files = [
        *sorted(Path(bk.__file__).parent.rglob("*.py")),
        Path(designs.__file__),
        Path(__file__),
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]


def cohorts(replicates: int) -> list[tuple[int, int]]:
    """Return each cohort's number, and how many data sets it gives."""
    starts = range(0, replicates, PER_COHORT)
    return [(start // PER_COHORT, min(PER_COHORT, replicates - start)) for start in starts]


def fit_cohort(
    name: str, cohort: int, replicates: int, folder: Path, titles: list[str] | None = None
) -> pd.DataFrame:
    """Return a row for each fit by the design's analyses, or by those with these titles."""
    design, found = DESIGNS[name], []
    cohort_seed, study_seed = np.random.SeedSequence([design.seed, cohort]).spawn(2)
    models = design.cohort(np.random.default_rng(cohort_seed))
    for number, analysis in enumerate(design.analyses):
        if titles is not None and analysis.title not in titles:
            continue
        checkpoint, started = folder / name / f"{cohort}-{number}", time.process_time()
        with warnings.catch_warnings(action="ignore", category=bk.FitWarning):
            study = bk.simulation_study(
                models[""],
                theta=design.theta,
                coefficients=design.coefficients,
                methods=[analysis.method],
                scenarios={analysis.model: models[analysis.model]} if analysis.model else None,
                settings={analysis.method: analysis.settings},
                replicates=replicates,
                seed=int(study_seed.generate_state(1)[0]),  # the same data sets for every analysis
                cores=1,
                checkpoint=checkpoint,
                progressbar=False,
            )
        if not study.complete:
            raise KeyboardInterrupt
        found.append(
            study.replicates.assign(
                analysis=analysis.title,
                warned=_warned(checkpoint, replicates),
                seconds=(time.process_time() - started) / replicates,
            )
        )
    return pd.concat(found, ignore_index=True)


def _warned(checkpoint: Path, replicates: int) -> list[bool]:
    """Read each fit's warnings one by one, as a study's table joins them."""
    keys = [f"{replicate}-0" for replicate in range(replicates)]
    stored = Checkpoint(checkpoint).read(keys)
    each = (stored[key]["warnings"] if key in stored else [] for key in keys)
    return [any(not _ABOUT_RUN_LENGTH.search(text) for text in texts) for texts in each]
