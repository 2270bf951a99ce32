"""A throwaway certificate authority, made with the openssl command."""

import ssl
import subprocess

from tests.peers import program


class Authority:
    def __init__(self, folder, name="authority"):
        self.folder = folder
        self.certificate, self.key = self._make(name)

    def issue(self, name, alternatives="IP:127.0.0.1"):
        """The paths of a new certificate and its key."""
        signed = ("-CA", self.certificate, "-CAkey", self.key, "-addext", "basicConstraints=CA:FALSE")
        return self._make(name, *signed, "-addext", f"subjectAltName={alternatives}")

    def trust(self, purpose=ssl.Purpose.SERVER_AUTH):
        """For a test's own end. As many a site's, this authority is not one that strict checks would pass."""
        context = ssl.create_default_context(purpose, cafile=self.certificate)
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        return context

    def _make(self, name, *options):
        certificate, key = self.folder / f"{name}.crt", self.folder / f"{name}.key"
        command = [program("openssl", "openssl"), "req", "-x509", "-nodes", "-subj", f"/CN={name}", *options]
        command += [
            "-newkey",
            "ec",
            "-pkeyopt",
            "ec_paramgen_curve:P-256",
            "-keyout",
            key,
            "-out",
            certificate,
        ]
        subprocess.run(command, check=True, capture_output=True)
        return certificate, key
