"""Incoming MF trunks: calls from an end office or a mobile switch."""
