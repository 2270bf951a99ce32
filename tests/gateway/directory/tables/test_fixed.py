"""NENA 2.1's records, of streets and of subscribers."""

import pytest

from tests.exports import exchange, fixed, subscriber_record
from tests.gateway.directory.routing.county import at_address, load, refusal, warnings_of


def block(street, low, high, side, esn, function="I"):
    fields = {"at1": "N", "at3": street, "at63": "ST", "at69": low, "at79": high, "at89": "LARKFIELD"}
    return fixed(200, **fields, at121="NC", at123=side, at124=f"{esn:05}", at173=function)


MSAG = [block("KING, JR", 1, 99, "O", 101), block("CAÑADA", "0000000002", "0000000098", "E", 102)]
SAVED_AS = {
    "crlf": "\r\n".join(MSAG),
    "no line ends": "".join(MSAG),
    "windows-1252": "\n".join(MSAG).encode("cp1252"),
    "counted in bytes": "\n".join(MSAG).replace("ADA ", "ADA"),
    "trimmed": "\n".join(each[:128] for each in MSAG) + "\n\n\x1a",
    "with a header": "\n".join([fixed(200, at1="UHL"), *MSAG, fixed(200, at1="UTL")]),
}


def esns(router):
    asked = ["5|RD=N King Jr St", "6|RD=N King Jr St", "6|RD=N Canada St"]
    return [router.route(at_address(f"HNO={each}|A3=Larkfield")).esn for each in asked]


@pytest.mark.parametrize("form", SAVED_AS)
def test_an_msag_in_every_form(tmp_path, form):
    assert esns(load(tmp_path, streets=SAVED_AS[form])) == ["101", None, "102"]


def test_an_update_deletes_a_range_and_inserts_its_successor(tmp_path):
    (tmp_path / "may").write_text("\n".join(MSAG))
    changes = [block("KING, JR", 1, 99, "O", 101, "D"), block("KING, JR", 1, 99, "B", 103)]
    (tmp_path / "june").write_text("\n".join([*changes, block("ELM", 1, 9, "B", 101, "D")]))
    router = load(tmp_path, streets=["may", "june"])
    assert esns(router) == ["103", "103", "102"]
    assert warnings_of(router, tmp_path).startswith("june: record 3: deletes a range that is not there")


BAKERY = subscriber_record(
    "I",
    "9195550100",
    "0000000214",
    "KESTREL",
    at22="1/2",
    at26="N",
    at88="ST",
    at92="SW",
    at94="LARKFIELD",
    at126="NC",
    at128="REAR DOOR",
    at188="KESTREL BAKERY",
    at220="2",
    at226="00102",
    at261="EXTEL",
    at267="27000",
    at320="-078.6431",
    at329="+035.7812",
)


@pytest.mark.parametrize("end", ["\r\n", ""])
def test_every_field_of_a_subscribers_record(tmp_path, end):
    record = load(tmp_path, subscribers=exchange([BAKERY], end=end)).county.subscribers.find("9195550100")
    assert (record.name, record.esn, record.class_of_service) == ("KESTREL BAKERY", "102", "BUSN")
    assert (record.location().lat, record.location().lon, record.cells["carrier"]) == (
        35.7812,
        -78.6431,
        "EXTEL",
    )
    assert "|".join(f"{name}={text}" for name, text in record.civic.items()) == (
        "HNO=214|HNS=1/2|PRD=N|RD=KESTREL|STS=ST|POD=SW|A3=LARKFIELD|A1=NC|PC=27000|LOC=REAR DOOR|country=US"
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (exchange([BAKERY])[: 2 * 514], "no UTL trailer, so it was cut short"),
        (exchange([BAKERY, BAKERY])[: 2 * 514 + 40], "record 3: has 34 characters and not 512"),
        (exchange([BAKERY], count=2), "the trailer counts 2 records, not 1"),
        (exchange([BAKERY.replace("KESTREL ", "KESTREL", 1)]), "its fields have moved"),
        (exchange(["X" + BAKERY[1:]]), "record 2: the function is 'X'"),
    ],
    ids=["no trailer", "half a record", "count", "shifted", "function"],
)
def test_a_damaged_exchange_is_refused(tmp_path, content, message):
    assert message in refusal(tmp_path, subscribers=content)


def test_a_file_that_is_missing_from_the_series_leaves_a_warning(tmp_path):
    for cycle in 1, 2, 4:
        (tmp_path / str(cycle)).write_text(exchange([BAKERY] if cycle == 1 else [], cycle))
    said = warnings_of(load(tmp_path, subscribers=["1", "2", "4"]), tmp_path)
    assert [line for line in said.splitlines() if "after" in line] == [
        "4: is file 4 from EXAMPLE TELEPHONE, after file 2; is an earlier file missing, or out of order?"
    ]
