"""TLS 1.2 and 1.3, for SIP and HTTP. A file that is missing or wrong raises OSError.

Python's default context is not used, as from 3.13 it refuses an authority that a plain `openssl req` made.
"""

import codecs
import functools
import hashlib
import os
import ssl
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from keypulse.dsp.rings import memory_file

PEM_ADVICE = "the files must be readable PEM, and the key unencrypted and the certificate's own"


def server_context(
    certificate: Path, key: Path | None = None, authorities: Path | None = None, *, require: bool = False
) -> ssl.SSLContext:
    """With `authorities`, a client's certificate is verified if it shows one; with `require` it must."""
    context = _context(ssl.PROTOCOL_TLS_SERVER, certificate, key)
    if authorities:
        _trust(context, authorities)
    if authorities or require:
        context.verify_mode = ssl.CERT_REQUIRED if require else ssl.CERT_OPTIONAL
    return context


def client_context(
    certificate: Path | None = None, key: Path | None = None, authorities: Path | None = None
) -> ssl.SSLContext:
    """The far end is always verified: against `authorities`, or else the system's."""
    context = _context(ssl.PROTOCOL_TLS_CLIENT, certificate, key)
    if authorities:
        _trust(context, authorities)
    else:
        context.load_default_certs()
    return context


@functools.cache
def system_context() -> ssl.SSLContext:
    """A client that trusts the system's authorities, which are slow to load."""
    return client_context()


@functools.lru_cache(maxsize=4)
def fingerprint(server: ssl.SSLContext) -> str:
    """SHA-256 of its certificate, for SDP (RFC 8122). A context shows that only in a handshake."""
    asker = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    asker.check_hostname, asker.verify_mode = False, ssl.CERT_NONE
    down, up = ssl.MemoryBIO(), ssl.MemoryBIO()
    client = asker.wrap_bio(down, up)
    for end in [client, server.wrap_bio(up, down, server_side=True)] * 3:
        with suppress(ssl.SSLError):
            end.do_handshake()
    return hashlib.sha256(client.getpeercert(True) or b"").digest().hex(":").upper()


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
        with _plain(certificate) as chain, _plain(key or certificate) as secret:
            context.load_cert_chain(chain, secret, password="")
    return context


def _trust(context: ssl.SSLContext, authorities: Path) -> None:
    with _plain(authorities) as path:
        context.load_verify_locations(path)


@contextmanager
def _plain(path: Path) -> Iterator[Path]:
    """OpenSSL cannot read the UTF-16 that PowerShell writes. The copy may be a key, so it stays in memory."""
    data = path.read_bytes()
    if not data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        yield path
        return
    with os.fdopen(memory_file("pem"), "wb", buffering=0) as copy:
        copy.write(data.decode("utf-16", "replace").encode())
        yield Path(f"/proc/self/fd/{copy.fileno()}")
