import os
import random
import signal
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from berkson.models import options

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# A shell starts background jobs with Ctrl-C ignored, which would hang the tests that send it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    # These fit hundreds of data sets, of which a few are rightly doubted, and judge them together.
    for item in items:
        if item.get_closest_marker("calibration"):
            item.add_marker(pytest.mark.filterwarnings("ignore::berkson.FitWarning"))


def pytest_runtest_setup(item):
    # Fresh seeds still differ, but are the same in every run, so no FitWarning comes by chance.
    options.secrets = SimpleNamespace(randbits=random.Random(item.nodeid).getrandbits)


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("BERKSON_REFERENCE_DATA")
    if not folder:
        pytest.skip("BERKSON_REFERENCE_DATA does not name the folder of outside data sets")
    return Path(folder)
