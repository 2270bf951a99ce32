"""Takes the far end of a tandem's signalling link, and follows it through the gateway's API."""

from contextlib import suppress

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.lab.scenario import reach
from keypulse.gateway.lab.scenario.site import Site, insist
from keypulse.gateway.lab.tandem import TandemPeer
from keypulse.gateway.sides.tandem.circuit import LIVE

_LEAST_PATIENCE = 30


async def join(site: Site, name: str, patience: float) -> TandemPeer:
    """Returns once every circuit is idle at both ends. Raises UserError."""
    settings = site.config.tandems[name]
    # A second connection would take the traffic from the first. Calls outlive a link, and prove nothing.
    if {*(await _states(site, name)).values()} - {"down", *LIVE}:
        raise UserError(f"tandems.{name}: its link is up, so something else is its far end; stop that first")
    peer = TandemPeer(settings, site.link_of(name), site.far_lines)
    site.stack.push_async_callback(peer.stop)
    try:
        await peer.start()
    except UserError as error:
        raise UserError(str(error).replace("tandems.gateway.", f"tandems.{name}.")) from None

    async def unready() -> list[str]:
        theirs = [
            f"{line} is {state}" for line, state in (await _states(site, name)).items() if state != "idle"
        ]
        return theirs or [
            f"{each['name']} is {each['state']}" for each in peer.circuits() if each["state"] != "idle"
        ]

    wait = max(patience, _LEAST_PATIENCE) + settings.timers.reconnect_max
    await insist(unready, wait, f"tandems.{name}.m3ua: the link did not come into service")
    return peer


async def stand_in(site: Site, name: str, patience: float) -> None:
    """For a tandem that no step names, if it is free, so that the gateway has no alarm about it."""
    with suppress(UserError):
        reach.require_tandem(site.config, name, {})
        if set(site.config.tandems[name].channels) <= site.far_lines.keys():
            await join(site, name, patience)


async def is_up(site: Site, name: str) -> bool:
    """As the gateway sees it, with no circuit waiting to be reset."""
    down = await site.has_alarm("tandem_link", f"tandem:{name}")
    return not down and "resetting" not in (await _states(site, name)).values()


async def _states(site: Site, name: str) -> dict[str, str]:
    trunks = await site.trunks()
    if missing := [line for line in site.config.tandems[name].channels if "cic" not in trunks.get(line, {})]:
        raise UserError(f"tandems.{name}: the gateway has no circuit {missing[0]}; restart it with this file")
    return {line: trunks[line]["state"] for line in site.config.tandems[name].channels}
