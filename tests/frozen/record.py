"""Record the results of whichever berkson is imported: python -m tests.frozen.record fits."""

import json
import sys
import time
import warnings
from pathlib import Path

from tests.frozen import cases


def record(kind):
    warnings.simplefilter("ignore")
    with (Path(__file__).parent / f"{kind}.jsonl").open("w") as file:
        for name, analysis in getattr(cases, kind)().items():
            started = time.process_time()
            result = cases.result_or_refusal(analysis)
            line = json.dumps([name, round(time.process_time() - started, 2), result])
            digits = 13 if kind == "densities" else 8
            rounded = json.loads(line, parse_float=lambda x, n=digits: float(f"{float(x):.{n}g}"))
            print(json.dumps(rounded, separators=(",", ":")), file=file, flush=True)


if __name__ == "__main__":
    record(sys.argv[1])
