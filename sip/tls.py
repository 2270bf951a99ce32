"""TLS 1.2 and 1.3 for SIP. A file that is missing or wrong raises OSError."""

import ssl
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def server_context(
    certificate: Path, key: Path | None = None, authorities: Path | None = None, *, require: bool = False
) -> ssl.SSLContext:
    """With `authorities`, a client's certificate is verified if it shows one; with `require` it must."""
    context = _context(ssl.PROTOCOL_TLS_SERVER, certificate, key)
    if authorities:
        context.load_verify_locations(authorities)
    if authorities or require:
        context.verify_mode = ssl.CERT_REQUIRED if require else ssl.CERT_OPTIONAL
    return context


def client_context(
    certificate: Path | None = None, key: Path | None = None, authorities: Path | None = None
) -> ssl.SSLContext:
    """The far end is always verified: against `authorities`, or else the system's."""
    context = _context(ssl.PROTOCOL_TLS_CLIENT, certificate, key)
    if authorities:
        context.load_verify_locations(authorities)
    else:
        context.load_default_certs()
    return context


def certificate_names(certificate: Mapping[str, Any] | None) -> tuple[str, ...]:
    """The alternative names in lower case, or the common name if there are none (RFC 5922 section 7.1)."""
    if not certificate:
        return ()
    alternatives = certificate.get("subjectAltName", ())
    names = [name.removeprefix("sip:") for kind, name in alternatives if kind in ("DNS", "URI", "IP Address")]
    common = [name for part in certificate.get("subject", ()) for kind, name in part if kind == "commonName"]
    return tuple(name.strip().lower() for name in names or common)


def _context(protocol: int, certificate: Path | None, key: Path | None) -> ssl.SSLContext:
    context = ssl.SSLContext(protocol)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if certificate:
        # Without a password, OpenSSL would stop to ask the terminal about an encrypted key.
        context.load_cert_chain(certificate, key, password="")
    return context
