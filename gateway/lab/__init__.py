"""Simulated equipment, and what drives it: the bench, the demo, scenarios and studies."""
