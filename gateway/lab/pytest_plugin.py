"""The `keypulse_lab` fixture. Every pytest run loads this file, so the rest is imported only on use."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from keypulse.gateway.lab.scenario import Lab


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("keypulse").addoption(
        "--keypulse-against",
        metavar="CONFIG",
        help="aim keypulse_lab at the running gateway that has this configuration file",
    )


@pytest.fixture
def keypulse_lab(request: pytest.FixtureRequest) -> Iterator["Lab"]:
    """A Keypulse scenario lab. Declare its parties, then call their steps."""
    from keypulse.gateway.lab.scenario import Lab

    with Lab(request.config.getoption("--keypulse-against"), folder=request.path.parent) as lab:
        yield lab
