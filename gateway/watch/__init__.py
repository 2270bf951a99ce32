"""Readers of the event stream: alarms, evidence, log events and the console."""
