"""What an emergency call says: the caller's number, location and service, read from SIP and written to it."""

from keypulse.sip.content.dereference import Dereferencer
from keypulse.sip.content.identifiers import with_identifiers
from keypulse.sip.content.numbers import called_user, is_emergency, nanp, service_under_test
from keypulse.sip.content.pidf import read_location
from keypulse.sip.content.reader import moved, read_caller, read_document
from keypulse.sip.content.saved import read_file, replay
from keypulse.sip.content.service import classify
from keypulse.sip.content.writer import describe, write_pidf

__all__ = [
    "Dereferencer",
    "called_user",
    "classify",
    "describe",
    "is_emergency",
    "moved",
    "nanp",
    "read_caller",
    "read_document",
    "read_file",
    "read_location",
    "replay",
    "service_under_test",
    "with_identifiers",
    "write_pidf",
]
