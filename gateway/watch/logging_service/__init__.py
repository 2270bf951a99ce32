"""NG9-1-1 log events, for a NENA i3 Logging Service."""
