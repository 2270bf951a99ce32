"""Alarms and metrics, drawn from the event stream."""
