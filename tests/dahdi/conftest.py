"""These tests need the DAHDI driver and SCTP, so they run only in the guest that `make test-dahdi` boots."""

import os

if not os.environ.get("KEYPULSE_GUEST"):
    collect_ignore_glob = ["test_*.py"]
