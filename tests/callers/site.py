"""Two PSAPs, their dialects, and the phones that call them, as Hypothesis draws them."""

from dataclasses import dataclass

from hypothesis import strategies as st

from keypulse.sip.caller import Caller, Location, Service
from tests.gateway.directory.ali.rig import ESRD
from tests.gateway.rig import configure

HOLD_S = 40
CHANNELS = {"county": (1, 2, 3), "fire": (4, 5)}
POOLS = {"county": "919511000", "fire": "919511010"}
CODES = {"county": "*21", "fire": "*22"}
NPDS = {"county": ["919", "518"], "fire": ["518", "919"]}
PBX, OTHER_PBX, ESRK = "9195550100", "5185550100", "9192110500"


@dataclass(frozen=True)
class Phone:
    callback: str | None
    key: str | None = None
    service: Service | None = None
    located: bool = True

    def caller(self, street):
        location = Location(civic={"HNO": "1", "RD": street}) if street else None
        return Caller(callback=self.callback, key=self.key, service=self.service, location=location)


PHONES = [
    Phone(PBX),
    Phone(PBX),
    Phone(PBX, located=False),
    Phone(OTHER_PBX),
    Phone(None),
    Phone(None, ESRD, Service.WIRELESS),
    Phone("9195550111", ESRD, Service.WIRELESS),
    Phone("9195550112", ESRD, Service.WIRELESS),
    Phone("9195550113", ESRK, Service.WIRELESS),
    Phone("2025550114", ESRK, Service.WIRELESS),
    Phone(f"{POOLS['county']}0"),
    Phone("9195550115", f"{POOLS['county']}0"),
    Phone(None),
]
CROWDS = [[0, 1], [0, 1, 2, 3], [4, 12], [5, 6, 7], [8, 9], [4, 10, 11], list(range(len(PHONES)))]


@dataclass(frozen=True)
class Psap:
    format: tuple[str, str | None]
    keys: int
    counts: str
    """Its trunks: `from 1`, `from 0`, `by channel`, or `not`, with 0 in every bid."""
    bids_at_ring: bool
    bids_callback: bool

    def first_trunk(self, group):
        return {"from 1": 1, "from 0": 0, "by channel": CHANNELS[group][0], "not": "none"}[self.counts]

    def quotes(self, group, channel):
        return 0 if self.counts == "not" else self.first_trunk(group) + CHANNELS[group].index(channel)


@dataclass(frozen=True)
class Site:
    county: Psap
    fire: Psap
    links: str
    """`shared`; `tied` to each group; or `stated`, which is tied and has `first_trunk`."""
    trunk_digits: int
    check_digit: str
    reuses: bool
    rebids_often: bool
    phones: list[int]
    """The few that call, so that they meet."""

    def psap(self, group):
        return getattr(self, group)

    def config(self):
        text = f"""
        spans.t1.type = "loop"
        routing.default = "county"
        routing.numbers = {{ "9195550199" = "fire" }}
        transfer.codes = {{ "*21" = "county", "*22" = "fire" }}
        [ali]
        hold_s = {HOLD_S}
        trunk_digits = {self.trunk_digits}
        check_digit = "{self.check_digit}"
        {"reuse_after_s = 10" * self.reuses}
        """
        return configure(text + "".join(map(self._group, CHANNELS)))

    def _group(self, name):
        psap, channels = self.psap(name), CHANNELS[name]
        signalling, mode = psap.format
        link = f'[[ali.links]]\nlisten = "tcp:127.0.0.1:0"\ngroups = ["{name}"]\n'
        stated = f"first_trunk = {psap.first_trunk(name)!r}\n"
        return f"""
        [groups.{name}]
        format = "{signalling}"
        trunks = ["t1:{channels[0]}-{channels[-1]}"]
        npd = {NPDS[name] if signalling == "npd8" else []}
        pani = {[f"{POOLS[name]}{index}" for index in range(psap.keys)]}
        {f'wireless = "{mode}"' if mode else ""}
        {link * (self.links != "shared")}{stated * (self.links == "stated")}
        """


FORMATS = [
    *((name, None) for name in ("emf10", "emf20", "npd8", "npa10")),
    *(("emf20", mode) for mode in ("cas", "ncas20", "wcm", "hybrid")),
    *(("emf10", mode) for mode in ("ncas", "hybrid")),
    ("npd8", "ncas"),
]
psaps = st.builds(
    Psap,
    format=st.sampled_from(FORMATS),
    keys=st.sampled_from([0, 1, 0, 2, 8]),
    counts=st.sampled_from(["from 1", "from 0", "by channel", "not"]),
)
sites = st.builds(
    Site,
    county=psaps,
    fire=psaps,
    links=st.sampled_from(["stated", "shared", "tied"]),
    trunk_digits=st.sampled_from([2, 0, 1]),
    phones=st.sampled_from(CROWDS),
    check_digit=st.sampled_from(["verify", "absent"]),
)
