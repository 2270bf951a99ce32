"""The calls in a packet capture, a log or a SIPp scenario. `reader.py` is the way in."""
