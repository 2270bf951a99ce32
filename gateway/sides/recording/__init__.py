"""The way out to the recorders: every call goes to each of them by SIPREC."""
