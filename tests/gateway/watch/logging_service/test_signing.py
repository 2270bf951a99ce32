"""OpenSSL makes the keys, and verifies the signatures."""

import base64
import hashlib
import json
import subprocess
import sys

import pytest

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.base.tomlfile import validate
from keypulse.gateway.watch.logging_service.settings import LoggingServiceSettings
from tests.peers import program

URL = "https://certificates.example.org/lpg.pem"


def openssl(folder, command):
    return subprocess.run([program("openssl", "openssl"), *command.split()], cwd=folder, capture_output=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("keys")
    signed = "-CA ca.crt -CAkey ca.key"
    for name, options in (
        ("ca", "ed448 -nodes"),
        ("lpg", f"ed448 -nodes {signed}"),
        ("short", "ed25519 -nodes"),
    ):
        openssl(made, f"req -x509 -subj /CN={name} -keyout {name}.key -out {name}.crt -newkey {options}")
    openssl(made, "pkey -in lpg.key -aes256 -passout pass:example -out locked.key")
    (made / "chain.pem").write_text((made / "lpg.crt").read_text() + (made / "ca.crt").read_text())
    return made


def settings(folder, **more):
    values = {"url": "http://127.0.0.1/LogEvents", "agency": "example.org", **more}
    return validate(LoggingServiceSettings, values, "test", folder)


def signed(folder, **more):
    signing = settings(folder, signing={"certificate": "chain.pem", "key": "lpg.key", **more}).signing
    return signing.signer().signed(b'{"logEventType":"CallStartLogEvent"}')


def decoded(text):
    return base64.urlsafe_b64decode(text + "==")


def test_openssl_verifies_a_signature_with_the_certificate_that_the_event_holds(folder):
    jws = signed(folder)
    header = json.loads(decoded(jws["protected"]))
    assert (list(jws), header["alg"], "=" in str(jws)) == (
        ["protected", "payload", "signature"],
        "EdDSA",
        False,
    )
    ours, authority = map(base64.b64decode, header["x5c"])
    assert authority == openssl(folder, "x509 -in ca.crt -outform DER").stdout
    (folder / "ours.der").write_bytes(ours)
    (folder / "signature").write_bytes(decoded(jws["signature"]))
    verify = "pkeyutl -verify -certin -inkey ours.der -keyform DER -rawin -in signed -sigfile signature"
    for forged in "", "x":
        (folder / "signed").write_text(f"{jws['protected']}.{jws['payload']}{forged}")
        assert openssl(folder, verify).returncode == bool(forged)


def test_a_certificate_by_reference_has_its_thumbprint(folder):
    header = json.loads(decoded(signed(folder, url=URL)["protected"]))
    thumbprint = hashlib.sha256(openssl(folder, "x509 -in lpg.crt -outform DER").stdout).digest()
    assert (header["x5u"], "x5c" in header) == (URL, False)
    assert decoded(header["x5t#256"]) == decoded(header["x5t#S256"]) == thumbprint


@pytest.mark.parametrize(
    ("signing", "advice"),
    [
        ({"certificate": "absent.pem"}, "absent.pem: cannot be read"),
        ({"certificate": "lpg.key"}, "no usable certificate"),
        ({"certificate": "lpg.crt"}, "lpg.crt has no usable key"),
        ({"certificate": "lpg.crt", "key": "locked.key"}, "not encrypted"),
        ({"certificate": "short.crt", "key": "short.key"}, "openssl genpkey -algorithm ed448"),
        ({"certificate": "lpg.crt", "key": "ca.key"}, "not that of the first certificate"),
        ({"certificate": "lpg.crt", "key": "lpg.key", "url": "lpg.pem"}, "https://"),
    ],
)
def test_files_that_cannot_sign_are_refused_with_the_fix(folder, signing, advice):
    with pytest.raises(UserError, match=advice):
        settings(folder, signing=signing)


def test_only_what_is_logged_can_be_omitted(folder):
    with pytest.raises(UserError, match="CallStartLogEvent"):
        settings(folder, omit=["CallStart"])


def test_a_gateway_that_does_not_sign_loads_no_cryptography():
    check = "import sys, keypulse.gateway.app; sys.exit('cryptography' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
