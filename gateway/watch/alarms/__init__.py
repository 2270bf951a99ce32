"""Alarms and counts of traffic, drawn from the event stream."""
