"""Small INVITEs and documents for the tests of sip/content."""

from keypulse.sip.body import PIDF, SDP, Part, write_parts
from keypulse.sip.message import Message

OFFER = Part(
    SDP, b"v=0\r\no=- 1 1 IN IP4 192.0.2.9\r\ns=-\r\nc=IN IP4 192.0.2.9\r\nm=audio 4000 RTP/AVP 0\r\n"
)
CIVIC = "<ca:civicAddress><ca:A3>Testville</ca:A3><ca:RD>Elm</ca:RD><ca:HNO>12</ca:HNO></ca:civicAddress>"
ADDRESS = {"A3": "Testville", "RD": "Elm", "HNO": "12"}


def point(pos="35.5 -78.5"):
    return f'<gml:Point srsName="urn:ogc:def:crs:EPSG::4326"><gml:pos>{pos}</gml:pos></gml:Point>'


def shape(name, pos="35.5 -78.5", **measures):
    inside = "".join(f"<gs:{tag}>{value}</gs:{tag}>" for tag, value in measures.items())
    return f"<gs:{name}><gml:pos>{pos}</gml:pos>{inside}</gs:{name}>"


def held_by(holder, info, method="", extra=""):
    inside = f"<gp:location-info>{info}</gp:location-info><gp:method>{method}</gp:method>{extra}"
    return f"<{holder}><gp:geopriv>{inside}</gp:geopriv></{holder}>"


def presence(*holders, entity="pres:caller@example.com"):
    return (
        '<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10"'
        ' xmlns:ca="urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr" xmlns:gml="http://www.opengis.net/gml"'
        f' xmlns:gs="http://www.opengis.net/pidflo/1.0" entity="{entity}">{"".join(holders)}</presence>'
    ).encode()


def pidf(info, method="", extra=""):
    return presence(held_by("tuple", info, method, extra))


def located(info, method="", extra="", cid="here@example.com"):
    return Part(PIDF, pidf(info, method, extra), cid)


def block(name, **fields):
    inside = "".join(f"<{tag}>{value}</{tag}>" for tag, value in fields.items())
    root = f"EmergencyCallData.{name}"
    document = f'<{root} xmlns="urn:ietf:params:xml:ns:EmergencyCallData:{name}">{inside}</{root}>'
    return Part(f"application/{root}+xml", document.encode(), f"{name}@example.com")


def invite(*parts, uri="urn:service:sos", **headers):
    """Keyword arguments are headers, with underscores for hyphens."""
    cids = ", ".join(f"<cid:{part.content_id}>" for part in parts if part.content_type == PIDF)
    usual = {"From": "<sip:+19195550100@example.com>;tag=1", "To": f"<{uri}>", "Geolocation": cids}
    lines = [(name.replace("_", "-"), value) for name, value in (usual | headers).items() if value]
    message = Message(method="INVITE", uri=uri, headers=lines)
    write_parts(message, [OFFER, *parts])
    return message
