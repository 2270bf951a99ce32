"""Imports that the garbage collector stays out of."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def uncollected() -> Iterator[None]:
    """Imports leave little garbage, and no collection, now or while a call waits, need walk the rest."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
