"""`keypulse grade` through the driver, on a simulated PSAP at the cross-over port."""

import json

import pytest

from keypulse.gateway.lab.psap import Psap
from keypulse.gateway.service.config import load_config
from tests.dahdi import card
from tests.dahdi.card import CROSSED, far_end
from tests.e2e.live import command

PLANTED = "[spans.t1.psap]\nwink_delay = 0.2\nwink_length = 0.27\nrecovery = 0.55\n"


async def test_planted_figures_are_found(tmp_path):
    path = tmp_path / "keypulse.toml"
    path.write_text(CROSSED + PLANTED)
    config = load_config(path)
    card.install(config)
    with far_end(config) as lines:
        Psap([lines["t1:1"], lines["t1:2"]], config.spans["t1"].psap)
        async with command("grade", path, "--trunk", "t1:1-2", "--json") as grade:
            assert await grade.exit() == 0, grade.output
    for trunk in json.loads(grade.output[grade.output.index("{") :])["trunks"]:
        print({k: v for k, v in trunk.items() if k.endswith(("_ms", "_db"))})
        # The simulated PSAP takes a frame to act, and each port reads its bits once a frame.
        assert trunk["wink_delay_ms"] == pytest.approx(210, abs=10)
        assert (trunk["wink_ms"], trunk["recovery_ms"]) == pytest.approx((270, 550), abs=10)
        assert (trunk["test_call"], trunk["loss_db"]) == ("60-ipm tone", pytest.approx(0, abs=1))
