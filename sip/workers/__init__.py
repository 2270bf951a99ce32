"""The PJSUA2 processes, and the pool that keeps them. Only `worker` and `media` import pjsua2."""
