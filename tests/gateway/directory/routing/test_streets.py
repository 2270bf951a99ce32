import pytest

from keypulse.sip.caller import Caller, Location
from tests.gateway.directory.routing.county import load, refusal

GUIDE = """Dir,Street Name,Low,High,O/E,Community,State,ESN
N,Kestrel St,100,199,O,Larkfield,NC,101
N,Kestrel St,100,199,E,Larkfield,NC,102
S,Kestrel St,100,"1,299",B,Larkfield,NC,103
N,Kestrel St,100,199,B,Mt Tern,NC,104
,E St NW,1,99,,Larkfield,NC,105
,East St NW,1,99,,Larkfield,NC,106
,St Élan's Ct,1,99,,Larkfield,NC,107
,1st Ave,1,99,,Larkfield,NC,108
,Highway 999,1,99,,,,109
"""


@pytest.fixture(scope="module")
def router(tmp_path_factory):
    return load(tmp_path_factory.mktemp("streets"), streets=GUIDE)


@pytest.mark.parametrize(
    ("address", "esn"),
    [
        ("HNO=101|PRD=N|RD=KESTREL|STS=ST|A3=LARKFIELD", "101"),
        ("HNO=100|PRD=North|RD=Kestrel|STS=Street|A3=City of Larkfield|A1=North Carolina", "102"),
        ("HNO=199B|RD=N. Kestrel St.|A3=Larkfield|A1=nc", "101"),
        ("HNO=102 1/2|A6=North Kestrel|A3=Larkfield", "102"),
        ("HNO=101|RD=N Kestrel St|A3=Unincorporated|PCN=Mount Tern", "104"),
        ("HNO=101|RD=N Kestrel St|A3=Larkfield|PCN=Mount Tern", "101"),
        ("HNO=1200|RD=Kestrel", "103"),
        ("RD=S Kestrel St|A3=Larkfield", "103"),
        ("HNO=5|RD=E|STS=Street|POD=N.W.", "105"),
        ("HNO=5|RD=East|STS=Street|POD=Northwest", "106"),
        ("HNO=5|RD=E Street North West", "105"),
        ("HNO=5|RD=Saint Elans Court", "107"),
        ("HNO=5|RD=First|STS=Av", "108"),
        ("HNO=5|STP=Hwy|RD=999|A3=Anywhere", "109"),
        ("HNO=201|RD=N Kestrel St|A3=Larkfield", None),
        ("HNO=101|RD=Kestrel St|A3=Larkfield", None),
        ("HNO=101|RD=N Kestrel St", None),
        ("RD=N Kestrel St|A3=Larkfield", None),
        ("HNO=101|RD=N Kestrel Ave|A3=Larkfield", None),
        ("HNO=101|RD=N Kestrel St|A3=Elsewhere", None),
        ("HNO=101|RD=N Kestrel St|A3=Larkfield|A1=V.A.", None),
    ],
)
def test_an_address_has_one_esn_or_a_warning(router, address, esn):
    civic = dict(part.split("=") for part in address.split("|"))
    route = router.route(Caller(location=Location(civic=civic)))
    assert route.esn == esn
    assert route.warnings == (() if esn else ("the address does not match one street range",))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("Oak St,1,99,odd,101\nOak Street,99,120,,102", "120 Oak Street, with ESN 102, overlaps 1 to"),
        ("Oak St,9,1,,101", "ends before it starts"),
        ("Oak St,1,9,left,101", "'left' is not a side"),
        ("Oak St,1A,9,,101", "'1A' is not a house number"),
        (",1,9,,101", "the street has no name"),
    ],
)
def test_rows_that_cannot_be_right(tmp_path, rows, message):
    assert message in refusal(tmp_path, streets=f"Street,Low,High,Side,ESN\n{rows}")


def test_ranges_that_meet_at_a_number_on_the_other_side_do_not_overlap(tmp_path):
    router = load(tmp_path, streets="Street,Low,High,Side,ESN\nOak,1,100,odd,101\nOak,100,199,odd,102")
    assert "2 street ranges" in router.summary()
