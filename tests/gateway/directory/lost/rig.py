"""A LoST client before a server that plays a script, and a LoST server with the example county's data."""

import asyncio
import functools
from contextlib import AsyncExitStack, asynccontextmanager

from aiohttp import web
from lxml import etree

from keypulse import load_config
from keypulse.gateway.base.events import Condition, EventStream, Note, Query
from keypulse.gateway.base.settings import Address
from keypulse.gateway.base.web import serving
from keypulse.gateway.directory.lost.client import LostClient
from keypulse.gateway.directory.lost.questions import Question
from keypulse.gateway.directory.lost.server import LostServer
from keypulse.gateway.directory.routing.settings import RoutingSettings
from keypulse.sip.caller import Location
from tests import ROOT

NS = 'xmlns="urn:ietf:params:xml:ns:lost1"'
POLICE = "urn:emergency:service:responder.police"
POINT, ADDRESS = Location(lat=35.8, lon=-78.7), Location(civic={"HNO": "12", "RD": "Alder & <Ash>"})
OWN = "gateway.example"
EXAMPLE = ROOT / "deploy" / "county" / "keypulse.toml"
METRES, DEGREES = 'uom="urn:ogc:def:uom:EPSG::9001"', 'uom="urn:ogc:def:uom:EPSG::9102"'
WGS = 'srsName="urn:ogc:def:crs:EPSG::4326"'


def mapping(*uris, service=POLICE, expires="NO-EXPIRATION", name="Tern PD", inside="", warning=""):
    listed = "".join(f"<uri>{uri}</uri>" for uri in uris or ["sip:desk@tern.example"])
    return f"""<findServiceResponse {NS}>
      <mapping expires="{expires}" lastUpdated="2026-01-01T00:00:00Z" source="a.example" sourceId="1">
        <displayName xml:lang="es">Policía</displayName> <displayName xml:lang="en">{name}</displayName>
        <service>{service}</service>{inside}{listed}
      </mapping>{warning and f'<warnings source="a.example"><{warning}/></warnings>'}
      <path><via source="a.example"/></path></findServiceResponse>"""


def error(name):
    return f'<errors {NS} source="a.example"><{name} message="Why" xml:lang="en"/></errors>'


def redirect(target, source="a.example"):
    return f'<redirect {NS} source="{source}" target="{target}"/>'


class Script:
    """Each answer is a document, an HTTP response, or None for silence. The last is repeated."""

    def __init__(self, answers):
        self.answers, self.requests, self.events, self.records = list(answers), [], [], []
        self.stream = EventStream()
        self.stream.subscribe(self.events.append)
        self.client = LostClient(self.stream, self.lookup, lambda uri: uri.host == OWN, lambda: True)
        self.over = asyncio.Event()

    async def find(self, *places, service=POLICE):
        identifiers = {"call_id": "urn:emergency:uid:callid:1:a.example", "incident_id": 'urn:"<2'}
        questions = [Question(service=service, place=each, **identifiers) for each in places or [POINT]]
        return await self.client.find(self.routing, "call", questions)

    @property
    def warnings(self):
        return "\n".join(each.label for each in self.events if isinstance(each, Note))

    @property
    def alarm(self):
        return [each.active for each in self.events if isinstance(each, Condition)][-1]

    @property
    def rungs(self):
        return [each for each in self.events if isinstance(each, Query)]

    async def lookup(self, name, kind):
        return self.records

    async def answer(self, request):
        self.requests.append((request, await request.read()))
        answer = self.answers.pop(0) if len(self.answers) > 1 else self.answers[0]
        if answer is None:
            await self.over.wait()
        return answer if isinstance(answer, web.Response) else web.Response(body=answer or b"")


@asynccontextmanager
async def ecrf(*answers, tls=None, servers=(), **settings):
    """Each of `servers` is at the path of its own name."""
    script, app = Script(answers), web.Application()
    app.add_routes([web.post("/{path:.*}", script.answer)])
    async with AsyncExitStack() as stack:
        bound = await stack.enter_async_context(serving(app, Address("127.0.0.1", 0), tls, "test"))
        stack.callback(script.over.set)
        stack.push_async_callback(script.client.close)
        script.url = url = f"{'https' if tls else 'http'}://{bound}"
        lost = {"url": f"{url}/lost?key=secret", "servers": {name: f"{url}/{name}" for name in servers}}
        numbers = {"919-555-0111": "fire", "sheriff": "county"}
        script.routing = RoutingSettings.model_validate(
            {"default": "county", "numbers": numbers, "lost": lost | {"timeout": 60} | settings}
        )
        yield script


@functools.cache
def example_county():
    return load_config(EXAMPLE).load_router().county


def server(county=None, expires=60):
    return LostServer(county=county or example_county(), name=OWN, sip_host=OWN, expires=expires)


def request(place, service="urn:service:sos", verb="findService", profile=None, more="", options=""):
    profile = profile or ("civic" if "civicAddress" in place else "geodetic-2d")
    return f"""<{verb} {NS} xmlns:g="http://www.opengis.net/gml" xmlns:s="http://www.opengis.net/pidflo/1.0"
      {options}><location id="here" profile="{profile}">{place}</location>
      {service and f"<service>{service}</service>"}{more}</{verb}>""".encode()


def point(lat, lon):
    return f"<g:Point {WGS}><g:pos>{lat} {lon}</g:pos></g:Point>"


def shape(name, lat, lon, **measures):
    units = {each: DEGREES if each.endswith(("Angle", "orientation")) else METRES for each in measures}
    inside = "".join(f"<s:{each} {units[each]}>{value}</s:{each}>" for each, value in measures.items())
    return f"<s:{name} {WGS}><g:pos>{lat} {lon}</g:pos>{inside}</s:{name}>"


def polygon(*points):
    ring = " ".join(f"{lat} {lon}" for lat, lon in [*points, points[0]])
    exterior = f"<g:exterior><g:LinearRing><g:posList>{ring}</g:posList></g:LinearRing></g:exterior>"
    return f"<g:Polygon {WGS}>{exterior}</g:Polygon>"


def civic(**elements):
    inside = "".join(f"<{name}>{text}</{name}>" for name, text in elements.items())
    return f'<civicAddress xmlns="urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr">{inside}</civicAddress>'


def gist(document):
    """An answer's errors, or its services, or its name, URI and warnings."""
    root = etree.fromstring(document)
    if root.tag.endswith("errors"):
        return " ".join(etree.QName(each).localname for each in root)
    if (services := root.findtext("{*}serviceList")) is not None:
        return services
    warnings = [etree.QName(each).localname for each in root.findall("{*}warnings/*")]
    return " ".join([root.findtext(".//{*}displayName"), root.findtext(".//{*}uri"), *warnings])
