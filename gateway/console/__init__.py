"""The HTTP API and the browser console."""
