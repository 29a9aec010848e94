"""A FitWarning is an error, unless the test or fixture names it with `expects`."""

import warnings
from contextlib import contextmanager

import berkson as bk

# Words by which each kind of doubt is known.
KINDS = {
    "short chains": (
        "The chains disagree|effective sample size is below|too few draws|With one chain"
        "|Block proposals of true dose|A chain refused"
    ),
    "divergences": "diverged",
    "the prior's cut-off": "depends on the Jeffreys prior's cut-off",
    "an interruption": "Sampling was interrupted|Interrupted after",
    "a short bootstrap": "bootstrap samples are too few|A bootstrap of only",
    "a doubtful bootstrap": "bootstrap fits failed|The bootstrap standard error|correction failed",
    "a short EM": "EM did not converge|EM stopped at|Louis's",
    "a boundary": (
        "lowest possible value|That lowest value|The estimate of .* is infinite|ends on a limit"
        "|on a boundary|this boundary|realizations are left out|gave an infinite theta"
    ),
    "an open interval": "limit of .* is infinite|runs from 0 to infinity|have no finite limit",
    "a poor normal approximation": (
        "make a relative risk negative|(Wald|bootstrap) interval .* is unreliable"
    ),
    "separation": "Separation",
    "a flat likelihood": "The likelihood is flat|The data do not determine|no unique maximum",
    "a runaway": "The fit runs away|not exclude .* = .*infinity",
    "a failed search": "(for the maximum|profile likelihood) did not converge",
    "several peaks": "has several peaks|more ridges than|zeros allow",
    "coarse quadrature": "The quadrature .*is not accurate",
    "few realizations": "rests on few realizations",
    "a poor expansion": "The second-order term",
    "bias in matched sets": "With Berkson error in (matched sets|a case-control study)",
    "no evidence of an effect": "excludes 0 only because",
    "an unstated design": "as in a case-control study",
    "shared error left out": "leaves out (shared error|error within the pools)",
    "unshared error in realizations": "Unshared error in the realizations",
    "a curved risk": "is probably biased by",
    "a variance of 0": "sigma2 is estimated as 0",
    "an SD that tracks the value": "(GSD|error SD) in .* (rises|falls) with",
    "a two-valued reading": "take only two values",
    "a systematic error": "show a systematic error",
    "a pile of readings": "piled at one low value",
    "doubtful fits": "fits have a warning or no result|The chosen fit",
}


@contextmanager
def expects(*kinds):
    """Let these kinds pass, as a decorator or in a with statement."""
    with warnings.catch_warnings():
        for kind in kinds:
            warnings.filterwarnings("ignore", f".*({KINDS[kind]})", bk.FitWarning)
        yield
