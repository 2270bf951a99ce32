import pytest

from keypulse.gateway.sides.esinet.hops import Hops
from tests.gateway.rig import COUNTY, configure

SITE = """
[transfer.codes]
"*21" = "sip:day@pbx.test:5080"
"*22" = "sips:poison@secure.test"
[sip.peers."backup.test"]
dtmf = "info"
"""


@pytest.mark.parametrize(
    ("contact", "target"),
    [
        ("sip:night@PBX.test:5080;transport=tcp", "sip:night@pbx.test:5080"),
        ("sip:desk@secure.test", "sips:desk@secure.test"),
        ("sip:desk@backup.test:5070", "sip:desk@backup.test:5070"),
        ("sip:night@pbx.test", None),
        ("sips:night@pbx.test:5080", None),
        ("sip:day@third.test:5080", None),
    ],
)
def test_a_redirection_goes_only_where_the_configuration_names_and_as_it_names_it(contact, target):
    hop = Hops(configure(COUNTY, SITE)).redirected(contact)
    assert (hop and hop.target, hop and hop.keys) == (target, "info" if "backup" in contact else None)
