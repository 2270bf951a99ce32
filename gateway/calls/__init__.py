"""Calls as legs: delivery, overflow and transfer, whatever the protocol."""
