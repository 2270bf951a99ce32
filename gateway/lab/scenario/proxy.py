"""What a routing proxy learns of the gateway by subscribing to it."""

import asyncio
import json

from keypulse.gateway.lab.scenario.site import Site
from keypulse.gateway.lab.scenario.steps import ScenarioError, StepError
from keypulse.sip.dialog import Hop
from keypulse.sip.edge.subscription import Subscription
from keypulse.sip.element import Package
from keypulse.sip.message import Message


async def fetch_state(site: Site, package: Package, user: str) -> str:
    """The name of the state, from a body of either shape."""
    if not hasattr(site, "phone"):
        raise ScenarioError("a subscription is sent from the phones' address; add a phone")
    news: asyncio.Queue[Message | str] = asyncio.Queue()
    errand = site.phone.agent.errand(Hop(site.sip_uri(user, "udp")), site.phone.uri("proxy"))
    subscription = Subscription(errand, package, package.content_type, news.put_nowait, news.put_nowait)
    try:
        notify = await news.get()
    finally:
        subscription.close()
    if isinstance(notify, str):
        raise StepError(f"a NOTIFY of {package}", notify)
    told = json.loads(notify.body)
    return str(told.get(f"{package.name.lower()}State", told)["state"])
