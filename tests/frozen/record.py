"""Record the results of whichever berkson is imported: python -m tests.frozen.record KIND.

KIND is fits, posteriors, densities or checkpoints.
"""

import json
import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

from tests.frozen import cases
from tests.frozen.checkpoints import studies


def record(kind):
    with (Path(__file__).parent / f"{kind}.jsonl").open("w") as file:
        for name, analysis in getattr(cases, kind)().items():
            started = time.process_time()
            result = cases.result_or_refusal(analysis)
            line = json.dumps([name, round(time.process_time() - started, 2), result])
            digits = 13 if kind == "densities" else 8
            rounded = json.loads(line, parse_float=lambda x, n=digits: float(f"{float(x):.{n}g}"))
            print(json.dumps(rounded, separators=(",", ":")), file=file, flush=True)


def record_checkpoints():
    with tempfile.TemporaryDirectory() as folder:
        for name, study in studies().items():
            table = study(checkpoint=Path(folder, name)).table
            table.to_json(Path(folder, f"{name}.json"), orient="split", double_precision=15)
        shutil.make_archive(str(Path(__file__).parent / "checkpoints"), "zip", folder)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record_checkpoints() if sys.argv[1] == "checkpoints" else record(sys.argv[1])
