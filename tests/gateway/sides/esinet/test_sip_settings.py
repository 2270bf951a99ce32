import pytest

from keypulse.gateway.base.settings import UserError
from tests.gateway.rig import COUNTY, configure


def test_a_certificates_name_has_no_case():
    config = configure(COUNTY, 'sources.esrp.certificates = ["ESRP.Example.test"]')
    assert config.sources["esrp"].certificates == ("esrp.example.test",)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("sip.advertised_address", '"2001:db8::1"'),
        ("sip.test_calls.per_minute", "-1"),
        ("groups.county.psap_name", '"Larkfield\\r\\nState: Normal"'),
    ],
)
def test_a_value_that_cannot_go_on_the_wire_is_refused(key, value):
    with pytest.raises(UserError, match=key):
        configure(COUNTY, f"{key} = {value}")
