"""What a transfer's REFER says, and the call that it asks the caller's side to place."""

from keypulse.gateway.calls.legs import Answered, Cause, Leg, Progress, Released, Setup
from keypulse.gateway.sides.esinet.causes import cause_for
from keypulse.sip.content.identifiers import write_identifiers
from keypulse.sip.edge.refer import with_request

ANY_SERVICE = "urn:service:sos"


def refer_to(target: str, setup: Setup) -> str:
    """Whoever follows it copies Call-Info into its INVITE."""
    eido = [("Call-Info", f"<{setup.eido}>;purpose=emergency-eido")] if setup.eido else []
    return with_request(target, {"serviceurn": setup.service or ANY_SERVICE}, eido)


def on_behalf(setup: Setup, domain: str) -> list[tuple[str, str]]:
    """Who asks, and about which call."""
    asker = ("Referred-By", referrer(setup, domain))
    return [asker, ("Resource-Priority", "esnet.1"), *write_identifiers(setup.caller)]


class Referral(Leg):
    """The call that a REFER asked the far end to place, as its NOTIFYs describe it."""

    _accepted = False

    def advance(self, status: int) -> None:
        if status < 200:
            self._accepted = True
            self._report(Progress(ringing=status > 100, audio=False))
        elif status < 300:
            self._report(Answered(elsewhere=True))
        else:
            self._report(Released(cause_for(status) if self._accepted else Cause.FACILITY_REJECTED))

    def end(self) -> None:
        """The referee has hung up, which a softphone does once it has placed the call."""
        self._report(Answered(elsewhere=True) if self._accepted else Released(Cause.NORMAL))

    def _clear(self, cause: int) -> None:
        """A REFER cannot be taken back."""


def referrer(setup: Setup, domain: str) -> str:
    """The party that asked for a transfer, as a header's value."""
    name = setup.referred_by or ""
    return f"<{name}>" if name.startswith(("sip:", "sips:")) else f"<sip:{name.replace(':', '.')}@{domain}>"
