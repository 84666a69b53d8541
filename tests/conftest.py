import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from tests.rig import ROOT, Mosquitto, unavailable

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The imports and the collected tests stay to the end, so the garbage collector need not walk them."""
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    """The folder of measured data and reference material beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        unavailable("needs the measured data in ../shared")
    return folder


@pytest.fixture
def mosquitto(tmp_path_factory):
    broker = Mosquitto(tmp_path_factory.mktemp("mosquitto"))
    broker.start()
    yield broker
    broker.stop()
