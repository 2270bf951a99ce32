"""The settings of an HTTPS client and of an HTTPS listener, for a section to inherit or to hold."""

import ssl
from typing import Self

from pydantic import model_validator

from keypulse.gateway.base.settings import PathField, Section
from keypulse.sip.tls import PEM_ADVICE, client_context, server_context


class _Files(Section):
    certificate: PathField | None = None
    """PEM, with its chain."""
    key: PathField | None = None
    """PEM, not encrypted. Left out, it is read from the certificate's file."""
    authorities: PathField | None = None
    """Verifies the far end."""

    def tls(self) -> ssl.SSLContext | None:
        raise NotImplementedError

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.key and not self.certificate:
            raise ValueError('key is of no use alone; add certificate = "cert.pem"')
        try:
            self.tls()
        except OSError as error:
            files = " or ".join(str(path) for path in (self.certificate, self.key, self.authorities) if path)
            raise ValueError(f"cannot use {files}: {error.strerror}; {PEM_ADVICE}") from None
        return self


class ClientTls(_Files):
    """The certificate is shown to a server that asks. `authorities` take the place of the system's."""

    def tls(self) -> ssl.SSLContext | None:
        """None where the system's will do."""
        if not (self.certificate or self.authorities):
            return None
        return client_context(self.certificate, self.key, self.authorities)


class ServerTls(_Files):
    """With `authorities`, every client must show a certificate that they signed."""

    def tls(self) -> ssl.SSLContext | None:
        """None for plain HTTP."""
        if not self.certificate:
            if self.authorities:
                raise ValueError('authorities needs TLS; add certificate = "cert.pem"')
            return None
        return server_context(self.certificate, self.key, self.authorities, require=bool(self.authorities))
