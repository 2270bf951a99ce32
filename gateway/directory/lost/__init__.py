"""LoST (RFC 5222), which maps a service and a place to a URI: as a client of an ECRF, and as a server."""
