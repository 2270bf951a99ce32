"""The `keypulse` command."""
