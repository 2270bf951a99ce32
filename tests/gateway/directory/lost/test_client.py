"""The LoST client, over HTTP on loopback."""

import math
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from aiohttp import web
from lxml import etree

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.directory.lost.client import MAX_ANSWER
from keypulse.gateway.directory.lost.discovery import url_of
from keypulse.gateway.directory.routing.settings import LostSettings
from keypulse.sip.tls import server_context
from tests.gateway.directory.lost.rig import ADDRESS, OWN, POINT, POLICE, ecrf, error, mapping, redirect
from tests.gateway.rig import COUNTY, configure
from tests.sip.certificates import Authority

DESK = "sip:desk@tern.example"


def reached(found):
    return found and [str(each) for each in found.destinations]


async def test_a_question_has_one_location_the_identifiers_and_a_rung_each_way():
    async with ecrf(error("notFound"), mapping()) as s:
        found = await s.find(POINT, ADDRESS)
    assert (found.name, reached(found), found.life, s.warnings) == ("Tern PD", [DESK], math.inf, "")
    first, second = (etree.fromstring(body) for _, body in s.requests)
    assert [[each.get("profile") for each in root.findall("{*}location")] for root in (first, second)] == [
        ["geodetic-2d"],
        ["civic"],
    ]
    assert (first.findtext(".//{*}pos"), second.findtext(".//{*}RD")) == ("35.8 -78.7", "Alder & <Ash>")
    identifiers = first.find("{urn:emergency:xml:ns:lostExt:Ids}emergencyCallIncidentId")
    assert (first.findtext("{*}service"), identifiers.get("incidentTrackingId")) == (POLICE, 'urn:"<2')
    headers = s.requests[0][0].headers
    assert (headers["Content-Type"], headers["Cache-Control"]) == ("application/lost+xml", "no-cache")
    assert [(each.label, each.status) for each in s.rungs] == [
        ("findService police", 0),
        ("police: notFound (Why)", 200),
        ("findService police", 0),
        (f"police: Tern PD {DESK}", 200),
    ]
    assert s.rungs[0].id == s.rungs[1].id != s.rungs[2].id
    assert "secret" not in str(s.events)


@pytest.mark.parametrize(
    ("name", "questions", "alarm"),
    [
        *((name, 2, False) for name in ("notFound", "locationInvalid", "SRSInvalid")),
        ("locationProfileUnrecognized", 2, False),
        ("serviceNotImplemented", 1, False),
        ("mystery", 1, False),
        *((name, 1, True) for name in ("badRequest", "forbidden", "internalError", "loop")),
        *((name, 1, True) for name in ("serverError", "serverTimeout")),
    ],
)
async def test_each_error_is_a_warning_and_only_a_fault_is_an_alarm(name, questions, alarm):
    async with ecrf(error(name)) as s:
        assert await s.find(POINT, ADDRESS) is None
    assert (len(s.requests), s.alarm) == (questions, alarm)
    assert s.warnings == f"LoST, police: no mapping: {name} (Why)"


@pytest.mark.parametrize(
    ("answer", "default", "substitute", "warning"),
    [
        (mapping(warning="defaultMappingReturned"), True, False, "defaultMappingReturned"),
        (mapping(warning="serverTimeout"), True, False, "serverTimeout"),
        (mapping(warning="locationValidationUnavailable"), False, False, "locationValidationUnavailable"),
        (mapping(warning="serviceSubstitution", service="urn:service:sos"), False, True, "Substitution"),
        (mapping(service="urn:service:sos"), False, True, "is for urn:service:sos"),
        (mapping(warning="serviceSubstitution", service="urn:service:sos.police"), False, False, "Subst"),
        (mapping(expires="2001-01-01T00:00:00Z"), False, False, "had expired"),
    ],
)
async def test_a_mapping_with_a_warning_is_marked_for_what_it_is(answer, default, substitute, warning):
    async with ecrf(answer) as s:
        found = await s.find()
    assert (found.default, found.substitute, reached(found), s.alarm) == (default, substitute, [DESK], False)
    assert warning in s.warnings


@pytest.mark.parametrize(
    ("service", "marks"),
    [
        ("urn:emergency:service:responder.police.sheriff", (False, False)),
        ("urn:service:sos.gas", (True, False)),
        ("urn:emergency:service:responder.fire", (True, True)),
        ("urn:service:counseling", (True, True)),
    ],
)
async def test_only_the_psap_stands_in_for_the_police(service, marks):
    async with ecrf(mapping(service=service)) as s:
        found = await s.find()
    assert (found.substitute, found.unrelated) == marks


@pytest.mark.parametrize(("then", "name"), [(mapping(name="Exact"), "Exact"), (error("loop"), "Tern PD")])
async def test_a_default_for_the_position_yields_to_a_mapping_for_the_address(then, name):
    async with ecrf(mapping(warning="defaultMappingReturned"), then) as s:
        assert (await s.find(POINT, ADDRESS)).name == name


async def test_how_long_a_mapping_lives():
    tomorrow = (datetime.now(UTC) + timedelta(days=1)).astimezone().isoformat()
    async with ecrf(*(mapping(expires=each) for each in (tomorrow, "NO-CACHE", "soon", ""))) as s:
        assert [round((await s.find()).life / 3600) for _ in range(4)] == [24, 0, 0, 0]


@pytest.mark.parametrize(
    ("uris", "expected"),
    [
        (["xmpp:a@b.example", DESK, "sips:desk@tern.example"], ["sips:desk@tern.example", DESK]),
        (["tel:+1-919-555-0111"], ["fire"]),
        (["sip:+19195550111@esinet.example;user=phone"], ["fire"]),
        ([f"sip:Sheriff@{OWN}"], ["county"]),
        (["sip:sheriff@next-county.example"], ["sip:sheriff@next-county.example"]),
        ([f"{DESK}?Route=%3Csip:x.example%3E"], [DESK]),
        (["SIP:desk@tern.example:5080;lr"], ["sip:desk@tern.example:5080;lr"]),
        *(([uri], None) for uri in (f"sip:911@{OWN}", "tel:+19195550199", "county", "sip:", "tandem:a/1")),
        (["sip:a@b.example&#13;&#10;X: y", "sips:a&gt;@b.example"], None),
    ],
)
async def test_where_a_uri_leads(uris, expected):
    async with ecrf(mapping(*uris)) as s:
        assert reached(await s.find()) == expected
    assert (bool(s.warnings), s.alarm) == (not expected, False)


async def test_a_boundary_of_any_length_costs_nothing():
    ring = "<g:pos>35 -78</g:pos>" * 20_000
    async with ecrf(mapping(inside=f'<serviceBoundary xmlns:g="g">{ring}</serviceBoundary>')) as s:
        assert reached(await s.find()) == [DESK]
    assert len(s.rungs[1].raw) < 20_000


@pytest.mark.parametrize(
    ("answer", "why"),
    [
        ("", "not well-formed"),
        (b"\xff\x00\xfe" * 50, "not well-formed"),
        (mapping(warning="defaultMappingReturned").partition("<warnings")[0], "not well-formed"),
        ("<html><body>Log in</body></html>", "is no mapping"),
        ("<findServiceResponse/>", "is no mapping"),
        ("<errors/>", "is no mapping"),
        (redirect("http://127.0.0.1/"), "is no mapping"),
        ("<a>" + "<b/>" * 20_000 + "</a>", "too many elements"),
        (" " * (MAX_ANSWER + 1), "is over"),
        (web.Response(status=503, text=mapping()), "HTTP 503"),
    ],
    ids=range(10),
)
async def test_nonsense_raises_the_alarm_and_the_next_answer_clears_it(answer, why):
    async with ecrf(answer, web.Response(status=203, text=mapping())) as s:
        assert (await s.find(POINT, ADDRESS), s.alarm, why in s.warnings) == (None, True, True)
        assert (reached(await s.find()), s.alarm) == ([DESK], False)


async def test_silence_ends_at_the_timeout():
    async with ecrf(None, timeout=0.05) as s:
        assert (await s.find(), s.alarm) == (None, True)
    assert (s.rungs[1].label, s.rungs[1].status) == ("police: it did not answer in time", 0)


async def test_a_redirect_is_followed_with_the_path_so_far():
    answers = redirect("B.example"), redirect("c.example", "b.example"), mapping()
    async with ecrf(*answers, servers=["b.example", "C.example."]) as s:
        assert reached(await s.find()) == [DESK]
    assert [request.path for request, _ in s.requests] == ["/lost", "/b.example", "/C.example."]
    vias = etree.fromstring(s.requests[2][1]).findall("{*}path/{*}via")
    assert [via.get("source") for via in vias] == ["a.example", "b.example"]


@pytest.mark.parametrize(
    ("targets", "requests", "why"),
    [("bcb", 3, "in a loop"), ("bcde", 4, "more than 3 times"), ("z", 1, "routing.lost.servers")],
)
async def test_redirects_end(targets, requests, why):
    answers = (redirect(f"{each}.example") for each in targets)
    async with ecrf(*answers, servers=[f"{each}.example" for each in "bcde"]) as s:
        assert (await s.find(), len(s.requests), s.alarm, why in s.warnings) == (None, requests, True, True)


async def test_http_may_move_a_question_only_within_the_configured_servers():
    async with ecrf(mapping()) as other:
        moves = (web.Response(status=307, headers={"Location": to}) for to in ("/new", other.url))
        async with ecrf(next(moves), mapping(), next(moves)) as s:
            assert (reached(await s.find()), s.requests[1][0].path) == ([DESK], "/new")
            assert (await s.find(), other.requests) == (None, [])


@pytest.mark.parametrize(
    ("service", "url", "followed"),
    [
        ("LoST:https", "https://state.example/lost", True),
        ("lost:https", "https://ecrf.state.example:8443/", True),
        ("LoST:https", "https://first.example/other", True),
        ("LoST:https", "https://first.example:8443/", False),
        ("LoST:https", "https://upstate.example/", False),
        ("LoST:http", "http://state.example/", False),
        ("LoST:https", "https://[", False),
        ("LIS:HELD", "https://state.example/", False),
    ],
)
async def test_dns_chooses_only_among_servers_that_can_prove_the_name(service, url, followed):
    async def lookup(name, kind):
        return [SimpleNamespace(flags=b"U", service=service.encode(), regexp=f"!.*!{url}!".encode())]

    found = await url_of("state.example", LostSettings(url="https://first.example/lost"), lookup)
    assert (found and str(found)) == (url if followed else None)


async def test_tls_verifies_both_ends(tmp_path):
    authority = Authority(tmp_path)
    tls = server_context(*authority.issue("ecrf"), authority.certificate, require=True)
    certificate, key = authority.issue("gateway")
    trust, ours = {"authorities": authority.certificate}, {"certificate": certificate, "key": key}
    for settings, why in [(trust | ours, ""), (trust, "closed"), (ours, "certificate verify failed")]:
        async with ecrf(mapping(), tls=tls, **settings) as s:
            assert (bool(await s.find()), why in s.warnings) == (not why, True)


@pytest.mark.parametrize(
    ("setting", "fix"),
    [
        ('routing.lost.url = "http://ecrf.example/lost"', "routing.lost.url.*use https://"),
        ('routing.lost.url = "ecrf.example"', "write one such as"),
        ('routing.lost.url = "https://me:word@ecrf.example"', "remove it"),
        ('routing.lost = {url = "http://[::1]", servers.a = "http://192.0.2.1"}', "servers.a.*use https://"),
        ('routing.lost = {url = "https://ecrf.example", authorities = "none.pem"}', "cannot use none.pem"),
        ('ecrf.listen = "192.0.2.1:8222"', "add certificate"),
    ],
)
def test_a_bad_setting_names_its_fix(setting, fix):
    with pytest.raises(UserError, match=fix):
        configure(COUNTY, setting)
