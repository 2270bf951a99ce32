"""The kind of service, the carrier and the subscriber, from RFC 7852 blocks and PIDF-LO's method."""

from collections.abc import Sequence
from itertools import islice

from keypulse.sip.caller import Caller, Origin, Service
from keypulse.sip.content.allowance import raw_text, short_text, short_texts
from keypulse.sip.content.markup import Element
from keypulse.sip.content.methods import origin_of, read_method
from keypulse.sip.content.ranking import Standing, parts, standing
from keypulse.sip.content.text import MAX_TEXT, clean
from keypulse.sip.frozen import replace

MAX_BLOCKS = 16

SERVICES: list[tuple[str, str | None, Service, str | None]] = [
    # ServiceType, ServiceEnvironment (None for any), and what they mean. The first row that fits decides.
    ("wireless", None, Service.WIRELESS, "WRLS"),
    ("OTT", None, Service.VOIP, "VOIP"),
    ("VoIP", None, Service.VOIP, "VOIP"),
    ("coin", None, Service.WIRELINE, "COIN"),
    ("MLTS-local", "Residence", Service.WIRELINE, "PBXR"),
    ("MLTS-local", None, Service.WIRELINE, "PBXB"),
    ("MLTS-hosted", "Residence", Service.WIRELINE, "PBXR"),
    ("MLTS-hosted", None, Service.WIRELINE, "PBXB"),
    *(
        (kind, environment, Service.WIRELINE, code)
        for kind in ("POTS", "digital", "OPX", "one-way", "temp")
        for environment, code in (("Residence", "RESD"), ("Business", "BUSN"), (None, None))
    ),
]
# What a block with no known ServiceType is taken to have.
_BY_MOBILITY = {"mobile": "wireless", "nomadic": "ott", "fixed": "pots"}


def blocks(documents: Sequence[Element], name: str) -> list[Element]:
    """The blocks of one kind, whether each is a document or sits in a PIDF-LO's provided-by."""
    tag = f"emergencycalldata.{name.lower()}"
    found = islice((block for root in documents for block in root.iter(tag)), MAX_BLOCKS)
    # One inside another would be read once for each.
    return [block for block in found if next(block.iterancestors(tag), None) is None]


def with_blocks(caller: Caller, documents: Sequence[Element]) -> Caller:
    """The caller, with what the additional data in these documents says."""
    services = blocks(documents, "ServiceInfo")
    stated = next(filter(None, map(_read_service, services)), None)
    service, code = stated or (caller.service, caller.class_of_service)
    names = map(_read_name, blocks(documents, "SubscriberInfo"))
    return replace(
        caller,
        service=service,
        class_of_service=code,
        carrier=_read_carrier(blocks(documents, "ProviderInfo"), services) or caller.carrier,
        name=next(filter(None, names), caller.name),
    )


def classify(caller: Caller) -> Caller:
    """The caller, with the wireless class of service that the way it was located gives."""
    location = caller.location
    cellular = any(read_method(part.method).cellular for part in parts(location) + parts(caller.fallback))
    if caller.service is not Service.WIRELESS and (caller.service or not cellular):
        return caller
    fix = location and location.lat is not None and origin_of(location) is Origin.FIX
    code = "WPH1" if standing(location) is Standing.CELL else "WPH2" if fix else "WRLS"
    return replace(caller, service=Service.WIRELESS, class_of_service=code)


def _read_service(block: Element) -> tuple[Service, str | None] | None:
    environment = (short_text(block, "serviceenvironment", 16) or "").capitalize()
    stated = {kind.lower() for kind in short_texts(block, "servicetype", 16)}
    implied = {_BY_MOBILITY.get((short_text(block, "servicemobility", 16) or "").lower())}
    fitting = (
        (service, code)
        for kinds in (stated, implied)
        for kind, where, service, code in SERVICES
        if kind.lower() in kinds and where in (None, environment)
    )
    return next(fitting, None)


def _read_carrier(providers: list[Element], services: list[Element]) -> str | None:
    """The provider that described the service, else the first that is not the caller's own device."""
    references = {short_text(block, "dataproviderreference") for block in services}
    carriers = [
        block for block in providers if (short_text(block, "typeofprovider", 16) or "").lower() != "client"
    ]
    carriers.sort(key=lambda block: short_text(block, "dataproviderreference") not in references)
    return next(filter(None, (short_text(block, "dataproviderstring", MAX_TEXT) for block in carriers)), None)


def _read_name(block: Element) -> str | None:
    """An xCard's formatted name, else its organization, else a plain name as some senders write it."""
    for tag in ("fn", "org", "name"):
        for element in islice(block.iter(tag), 1):
            value = element.find("text")
            if name := clean(raw_text(element if value is None else value)[:MAX_TEXT]):
                return name
    return None
