"""NENA's call and incident identifiers, which follow a call through every transfer."""

import re
import secrets

from keypulse.sip.caller import Caller
from keypulse.sip.frozen import replace
from keypulse.sip.headers import read_params
from keypulse.sip.message import Message

_PRINTABLE = re.compile(r"[!#-+\--:=?-~]{1,200}")


def read_identifiers(message: Message) -> tuple[str | None, str | None]:
    """The call's and the incident's, whole. Either the URN or its purpose may say which is which."""
    found: dict[str, str] = {}
    for value in message.values("Call-Info"):
        uri, params = read_params(value)
        uri = uri.strip("<> ")
        by_name = re.match(r"urn:(?:emergency|nena):uid:(callid|incidentid):.", uri.lower())
        purpose = (params.get("purpose") or "").strip('"').lower()
        kind = by_name or re.fullmatch(r"(?:emergency-|nena-)?(callid|incidentid)", purpose)
        if kind and is_identifier(uri):
            found.setdefault(kind[1], uri)
    return found.get("callid"), found.get("incidentid")


def is_identifier(text: str) -> bool:
    """Whether it can be written in a Call-Info header as one."""
    return _PRINTABLE.fullmatch(text) is not None


def write_identifiers(caller: Caller) -> list[tuple[str, str]]:
    return [
        ("Call-Info", f"<{uri}>;purpose={'nena' if uri.startswith('urn:nena:') else 'emergency'}-{kind}")
        for kind, uri in (("CallId", caller.nena_call_id), ("IncidentId", caller.nena_incident_id))
        if uri
    ]


def with_identifiers(caller: Caller, domain: str) -> Caller:
    """The caller, with new identifiers from `domain` where it has none."""
    return replace(
        caller,
        nena_call_id=caller.nena_call_id or _new("callid", domain),
        nena_incident_id=caller.nena_incident_id or _new("incidentid", domain),
    )


def _new(kind: str, domain: str) -> str:
    return f"urn:emergency:uid:{kind}:{secrets.token_hex(12)}:{domain}"
