import pytest

from keypulse.dsp.pump import Pump


@pytest.fixture
def pump():
    pump = Pump()
    yield pump
    pump.close()
