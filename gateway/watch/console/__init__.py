"""The HTTP API, the metrics and the browser console."""
