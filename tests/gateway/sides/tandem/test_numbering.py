"""Each place in which a carrier puts a key and a callback."""

import pytest

from keypulse.gateway.directory.routing.router import Router
from keypulse.gateway.sides.tandem.iam import Iam
from keypulse.gateway.sides.tandem.parameters import INTERNATIONAL, SUBSCRIBER, Number
from keypulse.sip.caller import Service
from tests.gateway.rig import COUNTY, configure
from tests.gateway.sides.tandem.rig import CALLBACK, ESRD, settings

LISTED_KEY, PSAP, BILLING = "9195550170", "9195110911", "9195550199"
PORTED, NAMED_KEY, EXCEPTED_KEY = "9195550171", "9195550180", "9195550181"
"""A mobile's own number in the table that mixes lines with keys, and two keys in a table of keys."""
WIRELESS, VOIP = Service.WIRELESS, Service.VOIP
TABLES = f"""
routing.files.numbers = ["numbers.csv", "keys.csv"]
routing.zones.101.destination = "county"
routing.numbers.{PSAP} = "county"
"""


@pytest.fixture
def read(tmp_path):
    (tmp_path / "numbers.csv").write_text(
        f"Number,Last,ESN\n{LISTED_KEY},9195550179,101\n{EXCEPTED_KEY},,101"
    )
    (tmp_path / "keys.csv").write_text(f"pANI,Last,ESN\n{NAMED_KEY},9195550189,101\n")
    router = Router.load(configure(COUNTY, TABLES, folder=tmp_path).routing)

    def read(called="911", calling=None, charge=None, generic=None, oli=None, **tandem):
        calling, charge = (Number(each) if isinstance(each, str) else each for each in (calling, charge))
        iam = Iam(
            called=called, category=0, calling=calling, charge=charge, key=generic, line_information=oli
        )
        return iam.interpret(settings(**tandem), router.is_key)

    return read


@pytest.mark.parametrize(
    ("iam", "callback", "key", "service", "called"),
    [
        ({"calling": CALLBACK, "generic": ESRD}, CALLBACK, ESRD, WIRELESS, None),
        ({"called": ESRD, "calling": CALLBACK}, CALLBACK, ESRD, WIRELESS, None),
        ({"called": f"1{ESRD}", "charge": CALLBACK, "oli": 61}, CALLBACK, ESRD, WIRELESS, None),
        ({"called": LISTED_KEY, "calling": CALLBACK, "oli": 62}, CALLBACK, LISTED_KEY, WIRELESS, None),
        ({"calling": ESRD, "oli": 61}, None, ESRD, WIRELESS, None),
        ({"charge": ESRD, "oli": 62}, None, ESRD, WIRELESS, None),
        ({"calling": LISTED_KEY, "oli": 61}, None, LISTED_KEY, WIRELESS, None),
        ({"calling": ESRD, "charge": ESRD}, None, ESRD, None, None),
        ({"calling": ESRD, "charge": BILLING}, None, ESRD, None, None),
        ({"calling": CALLBACK, "charge": ESRD}, CALLBACK, ESRD, None, None),
        ({"calling": ESRD, "generic": ESRD}, None, ESRD, WIRELESS, None),
        # A table of keys needs no line information, which a switch may leave out.
        ({"calling": NAMED_KEY}, None, NAMED_KEY, None, None),
        ({"charge": EXCEPTED_KEY, "oli": 0}, None, EXCEPTED_KEY, None, None),
        ({"called": NAMED_KEY, "calling": CALLBACK}, CALLBACK, NAMED_KEY, WIRELESS, None),
        # A mobile keeps a number that is in the table, if the key has another place.
        ({"calling": PORTED, "generic": ESRD, "oli": 61}, PORTED, ESRD, WIRELESS, None),
        ({"calling": PORTED, "called": ESRD, "oli": 61}, PORTED, ESRD, WIRELESS, None),
        ({"calling": PORTED, "called": LISTED_KEY, "oli": 61}, PORTED, LISTED_KEY, WIRELESS, None),
        ({"calling": PORTED, "charge": NAMED_KEY, "oli": 61}, PORTED, NAMED_KEY, WIRELESS, None),
        ({"calling": PORTED, "oli": 61, "layout": "esrd-in-digits"}, PORTED, None, WIRELESS, None),
        # These have no key.
        ({"calling": CALLBACK, "oli": 61}, CALLBACK, None, WIRELESS, None),
        ({"charge": LISTED_KEY, "oli": 0}, LISTED_KEY, None, None, None),
        ({"calling": "9112110100", "oli": 61}, "9112110100", None, WIRELESS, None),
        ({"called": PSAP, "calling": CALLBACK, "oli": 61}, CALLBACK, None, WIRELESS, PSAP),
        # The tandem names its layout.
        ({"calling": BILLING, "layout": "esrk-as-ani"}, None, BILLING, WIRELESS, None),
        ({"charge": BILLING, "layout": "esqk", "oli": 0}, None, BILLING, VOIP, None),
        ({"calling": CALLBACK, "generic": ESRD, "layout": "esqk"}, CALLBACK, ESRD, VOIP, None),
        (
            {"called": BILLING, "calling": CALLBACK, "layout": "esrd-as-called"},
            CALLBACK,
            BILLING,
            WIRELESS,
            None,
        ),
        ({"calling": CALLBACK, "layout": "esrd-as-called"}, CALLBACK, None, None, None),
        # Seven digits.
        ({"calling": Number(CALLBACK[3:], SUBSCRIBER), "npa": "919"}, CALLBACK, None, None, None),
        ({"charge": ESRD[3:], "npa": "919"}, None, ESRD, None, None),
        ({"calling": CALLBACK, "generic": ESRD[3:], "npa": "919"}, CALLBACK, ESRD, WIRELESS, None),
        ({"called": ESRD[3:], "calling": CALLBACK, "npa": "919"}, CALLBACK, ESRD, WIRELESS, None),
    ],
    ids=str,
)
def test_a_layout(read, iam, callback, key, service, called):
    caller, number = read(**iam)
    assert (caller.callback, caller.key, caller.service, number) == (callback, key, service, called)
    assert (caller.other_number, caller.ani_failure, caller.warnings) == (None, False, ())


def test_seven_digits_get_no_area_code_by_guess(read):
    caller, _ = read(calling="5550100")
    assert (caller.callback, caller.other_number) == (None, "5550100")
    assert caller.warnings[0].endswith("set the tandem's npa")
    assert read(calling=Number("2995550", INTERNATIONAL), npa="919")[0].other_number == "+2995550"


def test_a_mobiles_number_does_not_stand_in_for_a_key_that_came_damaged(read):
    caller, _ = read(calling=PORTED, generic="91921", oli=61)
    assert (caller.callback, caller.key, caller.key_failure) == (PORTED, None, True)


def test_a_failure_number_is_no_key_in_any_layout(read):
    caller, _ = read(calling="9110123", npa="919", layout="esrk-as-ani")
    assert (caller.callback, caller.key, caller.key_failure) == (None, None, True)
