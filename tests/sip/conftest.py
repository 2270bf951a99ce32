import pytest_asyncio

from tests.sip.rig import Rig


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def shared_rig():
    async with Rig(accept_register=True) as rig:
        yield rig


@pytest_asyncio.fixture(loop_scope="module")
async def rig(shared_rig):
    """One agent serves a whole module, so each test also proves that the last one left its worker sound."""
    yield shared_rig
    await shared_rig.clear()
