import pytest

from tests.gateway.directory.records.rig import opened


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state" / "keypulse.db"


@pytest.fixture
async def store(path):
    async with opened(path) as store:
        yield store
