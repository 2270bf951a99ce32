"""Message sessions (RFC 4975), with no I/O. The sockets are in `sip/edge/links.py`."""
