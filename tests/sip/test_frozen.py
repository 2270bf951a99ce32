import dataclasses

import pytest

from keypulse.sip.caller import Location
from keypulse.sip.frozen import replace


def test_it_makes_what_the_standard_one_does_and_refuses_an_unknown_field():
    place = Location(lat=35.9, lon=-78.9, civic={"RD": "Alder"})
    assert vars(replace(place, lat=1.0)) == vars(dataclasses.replace(place, lat=1.0))
    assert place.lat == 35.9
    with pytest.raises(TypeError, match="latitude"):
        replace(place, latitude=1.0)
