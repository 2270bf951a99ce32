"""Measures the PSAP equipment on a configuration's trunks, judges it, and says which settings suit it."""
