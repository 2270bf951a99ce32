"""A log event as it is posted: a JWS in the flattened JSON serialization (RFC 7515 section 7.2.2)."""

import base64
import json
from pathlib import Path

from keypulse.gateway.base.events import Json
from keypulse.gateway.base.files import read_text


class Signer:
    """EdDSA on Curve448 (RFC 8037). Raises ValueError or UserError for files that cannot sign."""

    def __init__(self, certificate: Path, key: Path, published_at: str | None = None) -> None:
        from cryptography import x509
        from cryptography.exceptions import UnsupportedAlgorithm
        from cryptography.hazmat.primitives import hashes, serialization
        from cryptography.hazmat.primitives.asymmetric.ed448 import Ed448PrivateKey

        try:
            chain = x509.load_pem_x509_certificates(read_text(certificate).encode())
            public = chain[0].public_key()
        except (ValueError, UnsupportedAlgorithm):
            raise ValueError(f"{certificate} has no usable certificate; name a PEM file") from None
        try:
            private = serialization.load_pem_private_key(read_text(key).encode(), password=None)
        except (ValueError, TypeError, UnsupportedAlgorithm):
            raise ValueError(f"{key} has no usable key; name a PEM file that is not encrypted") from None
        if not isinstance(private, Ed448PrivateKey):
            raise ValueError(f"the key in {key} is not Ed448; use `openssl genpkey -algorithm ed448`")
        if private.public_key() != public:
            raise ValueError(f"the key in {key} is not that of the first certificate in {certificate}")

        header: Json = {"alg": "EdDSA"}
        if published_at:
            # i3 spells the thumbprint's name one way, and RFC 7515 section 4.1.8 another.
            thumbprint = _base64url(chain[0].fingerprint(hashes.SHA256()))
            header |= {"x5u": published_at, "x5t#256": thumbprint, "x5t#S256": thumbprint}
        else:
            der = serialization.Encoding.DER
            header["x5c"] = [base64.b64encode(each.public_bytes(der)).decode() for each in chain]
        self._protected, self._key = _base64url(packed(header)), private

    def signed(self, payload: bytes) -> Json:
        encoded = _base64url(payload)
        signature = self._key.sign(f"{self._protected}.{encoded}".encode())
        return {"protected": self._protected, "payload": encoded, "signature": _base64url(signature)}


def unsigned(payload: bytes) -> Json:
    return {"protected": _base64url(packed({"alg": "none"})), "payload": _base64url(payload), "signature": ""}


def packed(value: Json) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def _base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")
