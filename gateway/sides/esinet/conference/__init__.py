"""Transfers that an outside bridge carries out (RFC 4579)."""
