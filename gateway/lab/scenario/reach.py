"""Which of a running gateway's neighbours the lab can be, going by its configuration alone.

Each `require` raises ScenarioError, with the cause and the remedy.
"""

import ipaddress
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from keypulse.gateway.base.destination import ToSip
from keypulse.gateway.base.settings import Address, Section, UserError
from keypulse.gateway.base.tomlfile import validate
from keypulse.gateway.lab.bidders import reachable
from keypulse.gateway.lab.scenario.steps import ScenarioError, advice
from keypulse.gateway.service.config import Config
from keypulse.gateway.sides.spans.impairments import Impairments
from keypulse.gateway.sides.spans.settings import DahdiSpan, LoopSpan, UdpSpan
from keypulse.sip.headers import Uri

_WIRING = ("m3ua", "bind", "allow", "circuits", "point_code", "peer_point_code")
_NO_PORT = "has port 0, so the lab cannot tell which one the gateway took; write a port, and restart it"


def obstacle(config: Config, name: str) -> str | None:
    """Why the lab cannot take the far end of this span."""
    match config.spans[name]:
        case LoopSpan():
            return f'spans.{name} is a loop, whose far end is inside the gateway; give it type = "udp"'
        case DahdiSpan(crossover=None):
            return (
                f"spans.{name} leads to real equipment; cable it to a spare port, and name that in crossover"
            )
        case UdpSpan(listen=listen, peer=peer) if not (listen.port and peer.port):
            return f"spans.{name} {_NO_PORT}"
    return None


def spans_of(channels: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(channel.partition(":")[0] for channel in channels))


def require_port(setting: str, address: Address) -> None:
    if not address.port:
        raise ScenarioError(f"{setting} {_NO_PORT}")


def require_far_ends(config: Config, who: str, channels: Iterable[str]) -> None:
    for span in spans_of(channels):
        if cause := obstacle(config, span):
            raise ScenarioError(f"the lab cannot reach the far end of {who}: {cause}")


def require_tandem(config: Config, name: str, options: Mapping[str, Any]) -> None:
    _require_section("tandems", name, config.tandems, options, _WIRING)
    tandem = config.tandems[name]
    require_far_ends(config, name, tandem.channels)
    require_port(f"tandems.{name}.m3ua", tandem.m3ua.address)
    link = reachable(tandem.m3ua.address)
    if tandem.listens and link.is_loopback and tandem.allow:
        source = ipaddress.ip_address("::1" if ":" in link.host else "127.0.0.1")
        if not any(source in network for network in tandem.allow):
            raise ScenarioError(f"tandems.{name}.allow would turn the lab away; add {source} to it")


def require_office(config: Config, name: str, options: Mapping[str, Any]) -> None:
    _require_section("offices", name, config.offices, options, ("trunks",))
    require_far_ends(config, name, config.offices[name].channels)


def require_cable(config: Config, name: str) -> None:
    """One that the lab can cut or spoil."""
    if isinstance(config.spans[name], DahdiSpan):
        fix = 'pull or load it by hand while a step `waits`, or give the span type = "udp"'
        raise ScenarioError(f"spans.{name} has a real cable, which the lab can neither cut nor spoil; {fix}")
    require_far_ends(config, name, [name])
    if name not in spans_of(channel for _, channel in config.channels()):
        raise ScenarioError(f"spans.{name} carries nothing; give it trunks or circuits")


def require_unspoiled(config: Config, name: str, damage: Mapping[str, Any]) -> None:
    """The gateway goes on spoiling what it receives, and two losses or two hybrids would add up."""
    if fixed := [each for each in own_figures(config, name) if each in damage or "profile" in damage]:
        cause = f"the gateway itself applies spans.{name}.impairments.{fixed[0]}, which the lab cannot undo"
        raise ScenarioError(f"{cause}; remove it there, or leave it out here")


def own_figures(config: Config, name: str) -> dict[str, Any]:
    span = config.spans[name]
    return (Impairments() if isinstance(span, DahdiSpan) else span.impairments).model_dump(
        exclude_defaults=True
    )


def sip_destinations(config: Config) -> list[tuple[str, Uri]]:
    return [(setting, Uri.parse(to.uri)) for setting, to in config.destinations() if isinstance(to, ToSip)]


def phone_homes(config: Config, is_a_phone: Callable[[str], bool]) -> list[Address]:
    """Where the gateway sends the calls that are meant for the scenario's phones."""
    homes: dict[Address, None] = {}
    for setting, uri in sip_destinations(config):
        if is_a_phone(uri.user):
            try:
                homes[Address.parse(f"{uri.host}:{uri.port or 5060}")] = None
            except ValueError:
                raise ScenarioError(
                    f"{setting}: give an IP address of this host, for a phone to listen on"
                ) from None
    return list(homes)


def require_listener(config: Config, transport: str) -> None:
    if not (listener := next((each for each in config.sip.listen if each.scheme == transport), None)):
        raise ScenarioError(f"the running gateway has no {transport}: address in sip.listen; add one")
    require_port("sip.listen", listener.address)


def home(setting: str, host: str | None, port: int | None) -> Address:
    """Where a simulated service must listen. It has no certificate, so only on loopback."""
    try:
        if (address := Address.parse(f"{host}:{port or 0}")).is_loopback and ":" not in address.host:
            return address
    except ValueError:
        pass
    raise ScenarioError(f"{setting} is at {host}, whose place the lab cannot take; point it at 127.0.0.1")


def _require_section(
    section: str, name: str, known: Mapping[str, Section], options: Mapping[str, Any], ignored: Iterable[str]
) -> None:
    if name not in known:
        other = advice(name, known).replace("; ", ", or ").replace("did you mean", "use").removesuffix("?")
        fix = f"add [{section}.{name}] and restart it{other if known else ''}"
        raise ScenarioError(f"the running gateway has no {section[:-1]} {name!r}; {fix}")
    given = {option: value for option, value in options.items() if option not in ignored}
    try:
        wanted = validate(type(known[name]), dict(known[name]) | given, f"{section}.{name}", Path())
    except UserError as error:
        raise ScenarioError(str(error).splitlines()[0].replace(": ", ".", 1)) from None
    for trail, actual in _differences(wanted, known[name], given):
        setting = ".".join([section, name, *trail])
        shown = ", ".join(map(str, actual)) if isinstance(actual, tuple) else actual
        fix = "change it there and restart, or change it here"
        state = "not set" if shown in (None, "") else shown
        raise ScenarioError(f"the running gateway's {setting} is {state}; {fix}", *trail)


def _differences(wanted: Any, actual: Any, given: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
    if not isinstance(actual, Section):
        yield from [((), actual)] if wanted != actual else []
        return
    for name, each in dict(given).items():
        for trail, value in _differences(getattr(wanted, name), getattr(actual, name), each):
            yield (name, *trail), value
