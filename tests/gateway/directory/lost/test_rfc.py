"""RFC 5222's own examples and schema, read from `rfc5222.txt` in the folder that `RFC_TEXTS` names."""

import os
import re
from pathlib import Path

import pytest
from lxml import etree

from tests.gateway.directory.lost import rig
from tests.gateway.directory.lost.rig import ADDRESS, POINT, POLICE, civic, ecrf, gist, point, request, server
from tests.gateway.directory.routing.county import box, feature, geojson, load

TEXT = Path(os.environ.get("RFC_TEXTS", "")) / "rfc5222.txt"
pytestmark = pytest.mark.skipif(not TEXT.is_file(), reason="RFC_TEXTS names no folder with rfc5222.txt")


@pytest.fixture(scope="module")
def text():
    return re.sub(r"(?m)^(.*\[Page \d+\]|RFC 5222 .*|\f)$", "", TEXT.read_text())


@pytest.fixture(scope="module")
def figures(text):
    found = re.findall(r"(<\?xml.*?>)\s+Figure (\d+):", text, re.DOTALL)
    return {int(number): document.encode() for document, number in found}


@pytest.fixture(scope="module")
def schema(text):
    return etree.RelaxNG(etree.fromstring(re.search(r"<grammar.*</grammar>", text, re.DOTALL)[0]))


@pytest.mark.parametrize("figure", [2, 4, 6, 8, 16, 18])
async def test_the_client_reads_each_mapping(figures, figure):
    async with ecrf(figures[figure]) as s:
        found = await s.find()
    name, user = ("Muenchen", "munich-police") if figure in (4, 6) else ("New York City", "nypd")
    assert [str(each) for each in found.destinations] == [f"sip:{user}@example.com"]
    assert found.name.startswith(f"{name} Poli")
    assert (found.default, found.substitute, found.life < 0) == (figure == 18, False, True)


@pytest.mark.parametrize("figure", [10, 12, 14])
async def test_an_answer_to_another_request_is_no_mapping(figures, figure):
    async with ecrf(figures[figure]) as s:
        assert (await s.find(), s.alarm) == (None, True)


async def test_the_client_follows_the_redirect(figures):
    async with ecrf(figures[19], figures[2], servers=["eastpsap.example"]) as s:
        assert (await s.find()).name == "New York City Police Department"
    assert s.requests[1][0].path == "/eastpsap.example"


async def test_the_client_names_each_error_and_warning_that_the_text_lists(text, figures):
    section = text[text.rindex("13.1.  Errors") : text.rindex("13.3.  Redirects")]
    errors, warnings = (re.findall(r"(?m)^   (\w+)$", part) for part in section.split("13.2.  Warnings"))
    assert (len(errors), len(warnings)) == (11, 3)
    for name in errors:
        async with ecrf(figures[17].replace(b"internalError", name.encode())) as s:
            assert await s.find() is None
        assert s.warnings.endswith(f"{name} (Software bug.)")
    for name in errors + warnings:
        async with ecrf(figures[18].replace(b"defaultMappingReturned", name.encode())) as s:
            assert (await s.find()).default == (name in [*errors, "defaultMappingReturned"])
        assert f"{name} (Unable to determine" in s.warnings


def test_the_server_answers_each_request(figures, schema, tmp_path):
    zones = {"101": {"name": "All", "police": {"name": "PD", "destination": "sip:pd@127.0.0.1"}}}
    streets = "Street,Low,High,Community,ESN\nOtto-Hahn-Ring,1,9,Munich,101"
    boundaries = geojson(feature(101, box(-130, 30, -70, 50)))
    county = load(tmp_path, {"zones": zones}, boundaries=boundaries, streets=streets).county
    answers = {figure: server(county).answer(figures[figure]) for figure in (1, 3, 5, 7, 9, 11, 13, 15)}
    police = "PD sip:pd@127.0.0.1"
    assert {figure: gist(answer) for figure, answer in answers.items()} == {
        **dict.fromkeys((1, 3, 7, 15), police),
        5: f"{police} locationValidationUnavailable",
        9: "notFound",
        11: "urn:service:sos.police urn:service:sos.fire urn:service:sos.ambulance",
        13: "",
    }
    assert b'<locationUsed id="DEF 345"/>' in answers[15]
    # The schema has no place for the warning that section 13.2 prescribes.
    assert [each for each, answer in answers.items() if not schema.validate(etree.fromstring(answer))] == [5]


async def test_what_we_write_fits_the_schema(schema):
    async with ecrf(rig.redirect("b.example"), rig.error("notFound"), servers=["b.example"]) as s:
        await s.find(POINT, ADDRESS)
    here = point(35.7, -78.7)
    requests = [
        *(request(here, each) for each in ("urn:service:sos", POLICE, "urn:service:sos.gas", "urn:x")),
        *(request(here, profile=each) for each in ("civic", "a b&lt;")),
        request(here, verb="listServicesByLocation"),
        request(civic(RD="Nowhere")),
        b"nonsense",
    ]
    for document in [*(body for _, body in s.requests), *map(server().answer, requests)]:
        schema.assertValid(etree.fromstring(document))
    assert not schema.validate(etree.fromstring(rig.error("mystery")))
