"""The URNs of the services that a county provides: `psap`, `police`, `fire` and `medical`."""

ASKED = {
    "psap": "urn:service:sos",
    "police": "urn:emergency:service:responder.police",
    "fire": "urn:emergency:service:responder.fire",
    "medical": "urn:emergency:service:responder.ems",
}
"""What an i3 element asks for."""

ROLES = {urn: role for role, urn in ASKED.items()} | {
    "urn:emergency:service:sos": "psap",
    "urn:emergency:service:sos.psap": "psap",
    "urn:emergency:service:responder.psap": "psap",
    "urn:service:sos.police": "police",
    "urn:service:sos.fire": "fire",
    "urn:service:sos.ambulance": "medical",
}


def role_of(urn: str) -> str | None:
    """Earlier editions of i3 have `nena` for `emergency`."""
    return ROLES.get(urn.lower().replace("urn:nena:", "urn:emergency:"))


def nearest_role(urn: str) -> str | None:
    """That of the service, or of the nearest more general one."""
    return next(filter(None, map(role_of, lineage(urn))), None)


def lineage(urn: str) -> list[str]:
    """The service, and then each more general one (RFC 5031 section 3)."""
    labels = urn.split(".")
    return [".".join(labels[:count]) for count in range(len(labels), 0, -1)]
