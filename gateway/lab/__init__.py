"""Test equipment: a simulated PSAP, a test caller and the demo."""
