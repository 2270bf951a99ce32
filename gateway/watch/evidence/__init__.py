"""What can be taken away from a call: its signalling audio, a packet capture, a ladder and a report."""
