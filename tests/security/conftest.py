import pytest

from tests.tls_broker import TlsBroker

USERS = ["a", "b", "loud", "villa", "a.weather", "market.1", "meter.1", "forecast.1"]


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with TlsBroker(tmp_path_factory.mktemp("broker"), USERS) as broker:
        yield broker
