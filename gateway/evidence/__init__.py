"""What can be taken away from a call: its signalling audio, a packet capture, a ladder and a report."""

from keypulse.gateway.evidence.bundle import Evidence
from keypulse.gateway.evidence.page import Check, report

__all__ = ["Check", "Evidence", "report"]
