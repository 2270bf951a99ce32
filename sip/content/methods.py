"""What each PIDF-LO method says of a location. No other module reads a method's name."""

import re
from functools import lru_cache
from typing import NamedTuple

from keypulse.sip.caller import Location, Origin

CELL, DEFAULT = "Cell", "Default"
RELAYED = "ALI-host"
"""Our own token, for a place from an ALI host that did not say whether it is the caller's or a cell's."""
ON_RECORD = {Origin.SUBSCRIBER: "Wiremap", Origin.BILLING: "Manual"}
"""IANA's tokens for a place that is known by its circuit, and by its subscriber's service address."""
_STAND_INS = {Origin.CELL: CELL, Origin.TABLE: CELL, Origin.ROUTING: DEFAULT, Origin.DEFAULT: DEFAULT}


class Method(NamedTuple):
    origin: Origin
    cellular: bool = False
    """Only a mobile network uses it."""


# IANA's Method Tokens, and senders' other spellings, in lower case and without spaces or punctuation.
# The first pattern that matches the whole name decides.
_METHODS = {
    r"|unknown|unspecified|none|other": Method(Origin.STATED),
    r".*default.*|dflt|bestguess|fallback|(geo)?ip(address|geo.*)?": Method(Origin.DEFAULT),
    r"alihost": Method(Origin.HOST),
    r"(serving)?(cell|sector|tower|antenna|basestation).*": Method(Origin.CELL, cellular=True),
    r"cid|ci|[en]?cgi|coo|wph1|phase[1i]": Method(Origin.CELL, cellular=True),
    r"(manual|derived|wiremap|dhcp|lldp|static|provisioned|registered).*": Method(Origin.REGISTERED),
    r".*(tdoa|flt|eotd|nmr|timingadvance).*|e(nhanced)?c(ell)?id.*|ta|rtt|rssirtt": Method(
        Origin.FIX, cellular=True
    ),
    r".*ag(ps|nss).*": Method(Origin.FIX, cellular=True),
    r".*(cell|sector|tower).*": Method(Origin.CELL, cellular=True),
    r".*": Method(Origin.FIX),
}


@lru_cache(maxsize=64)
def read_method(name: str | None) -> Method:
    bare = re.sub(r"[\W_]", "", (name or "")[:64].lower())
    return next(method for pattern, method in _METHODS.items() if re.fullmatch(pattern, bare))


def origin_of(location: Location) -> Origin:
    """That of its position, if it has one."""
    return location.origin or read_method(location.method).origin


def method_of(location: Location) -> str | None:
    """The name under which the next party will not take a stand-in for the caller's place."""
    origin = origin_of(location)
    if origin is read_method(location.method).origin:
        return location.method
    return _STAND_INS.get(origin, location.method)
