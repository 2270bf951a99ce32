"""Keypulse: a gateway from SIP emergency calls to legacy 9-1-1 answering points.

`__init__.pyi` declares the Python API, and docs/python.md describes it. Each name is imported when it is
first used, so that a worker process or a short command pays for none of them.
"""

import lazy_loader

from keypulse import _moved

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_moved.install()
