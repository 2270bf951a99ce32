"""The fuzz targets by name. Each is a plain function of some bytes and a meter, and opens no socket."""

from keypulse.gateway.sides.tandem.m3ua import LONGEST
from keypulse.sip.message import MAX_MESSAGE
from tests.fuzz import ali, invites, msrp, ss7, text
from tests.fuzz.judge import Target

BUDGETED = 35
"""Reading is about a fifth of what an ordinary INVITE costs the loop. This is seven of the ten allowed."""

TARGETS = {
    "sip": Target(invites.sip, invites.sip_seeds, MAX_MESSAGE, BUDGETED),
    "sdp": Target(invites.session, invites.session_seeds, MAX_MESSAGE, BUDGETED),
    "multipart": Target(invites.multipart, invites.multipart_seeds, MAX_MESSAGE, BUDGETED),
    "pidf": Target(invites.pidf, invites.pidf_seeds, MAX_MESSAGE, BUDGETED),
    "ali": Target(ali.link, ali.seeds, ali.LONGEST),
    "isup": Target(ss7.circuits, ss7.circuits_seeds, LONGEST),
    "m3ua": Target(ss7.association, ss7.association_seeds, LONGEST),
    "msrp": Target(msrp.connection, msrp.seeds, msrp.LONGEST, BUDGETED),
    "text": Target(text.stream, text.seeds, text.LONGEST),
}


def ordinary(meter):
    """Every parser runs on the loop that all calls share, so all are held to one measure."""
    invites.sip(invites.ORDINARY, meter)
