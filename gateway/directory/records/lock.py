"""The lock that a running gateway holds on its records file."""

import fcntl
import time
from pathlib import Path

_TRIES, _PAUSE = 20, 0.01


def take(descriptor: int) -> bool:
    """False if another gateway has it. Blocks briefly, so that a look by `is_free` cannot stop a start."""
    for _ in range(_TRIES):
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(_PAUSE)
        else:
            return True
    return False


def is_free(path: Path) -> bool:
    """No gateway has the file. A gateway must not ask, since closing a file drops SQLite's locks on it."""
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError:
        return False
    return True
