"""Selective routing: which zone, and so which destination, a call belongs to."""
