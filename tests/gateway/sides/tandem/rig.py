"""A circuit group on its own, spoken to in bytes."""

from keypulse.gateway.sides.tandem import isup
from keypulse.gateway.sides.tandem.circuit import Arrive, Report, Seizure, Send
from keypulse.gateway.sides.tandem.group import CircuitGroup
from keypulse.gateway.sides.tandem.iam import Iam
from keypulse.gateway.sides.tandem.isup import Code, Message, Type
from keypulse.gateway.sides.tandem.parameters import cause_parameter, range_parameter
from keypulse.gateway.sides.tandem.settings import TandemSettings
from keypulse.sip.caller import Caller, Location, Service

CALLBACK, ESRD = "9195550100", "9192110113"
FIX = Location(lat=35.78, lon=-78.64, uncertainty_m=25, confidence=90)
WIRELINE = Caller(callback=CALLBACK, service=Service.WIRELINE)
WIRELESS = Caller(callback=CALLBACK, key=ESRD, location=FIX, service=Service.WIRELESS)


def settings(**changes):
    """The lower point code, which controls the odd circuits."""
    usual = {
        "m3ua": "tcp-listen:127.0.0.1:0",
        "point_code": "1-2-3",
        "peer_point_code": "4-5-6",
        "circuits": {"t1:1-4": 1},
    }
    return TandemSettings.model_validate(usual | changes)


def far_settings(**changes):
    return settings(
        **{"m3ua": "tcp:127.0.0.1:2905", "point_code": "4-5-6", "peer_point_code": "1-2-3"} | changes
    )


def iam(cic, caller=WIRELINE, called="911", *, check=False):
    parameters = Iam.from_caller(caller, called, 20, settings()).parameters(settings())
    return Message(Type.IAM, cic, ((Code.CONNECTION, bytes([4 * check])), *parameters[1:]))


def plain(kind, cic, octet=None):
    """A message whose fixed parameter, if it has one, starts with this octet."""
    fixed = isup.LAYOUTS[kind].fixed
    return Message(kind, cic, tuple((code, bytes([octet or 0]).ljust(size, b"\0")) for code, size in fixed))


def rel(cic, cause=16):
    return Message(Type.REL, cic, (cause_parameter(cause),))


def ranged(kind, cics, marked=None, supervision=0):
    fixed = ((Code.SUPERVISION, bytes([supervision])),) if isup.LAYOUTS[kind].fixed else ()
    return Message(kind, cics.start, (*fixed, range_parameter(cics, marked)))


class Rig:
    """Each step returns the messages that it caused, as in `RLC 1`."""

    def __init__(self, config=None, *, reset=True):
        self.settings = config or settings()
        self.group = CircuitGroup(self.settings)
        self.now = 0.0
        self.sent, self.arrived, self.reports = [], [], []
        if reset:
            self.link(True)
            self.receive(ranged(Type.GRA, range(1, 5), []))

    def settle(self):
        before = len(self.sent)
        for outcome in self.group.take(self.now):
            match outcome:
                case Send(message):
                    self.sent.append(message)
                case Arrive():
                    self.arrived.append(outcome)
                case Report():
                    self.reports.append(outcome)
        return [f"{message.name} {message.cic}" for message in self.sent[before:]]

    def do(self, name, *arguments):
        getattr(self.group, name)(*arguments, self.now)
        return self.settle()

    def link(self, up):
        return self.do("link", up)

    def receive(self, message):
        return self.do(
            "receive", isup.decode(message if isinstance(message, bytes) else isup.encode(message))
        )

    def dial(self, caller=WIRELINE, called="911"):
        seizure = Seizure("call", iam(0, caller, called))
        self.group.dial(seizure)
        self.settle()
        return seizure

    def wait(self, seconds):
        end, said = self.now + seconds, []
        while (deadline := self.group.deadline) is not None and deadline <= end:
            self.now = deadline
            said += self.do("tick")
        self.now = end
        return said

    def state(self, cic):
        return self.group.circuits[cic].state

    @property
    def events(self):
        return [report.event for report in self.reports]
