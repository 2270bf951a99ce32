"""`keypulse grade` through the driver, on a simulated PSAP at the cross-over port."""

import json

import pytest

from keypulse.gateway.lab.psap import Psap
from keypulse.gateway.service.config import load_config
from tests.dahdi import card
from tests.dahdi.card import CROSSED, far_end
from tests.e2e.live import command

PLANTED = """
[spans.t1.psap]
wink_delay = 0.2
wink_length = 0.26
recovery = 0.55
flash_after = 4.5
flash_length = 0.62
[ali]
listen = []
"""


async def test_planted_figures_are_found(tmp_path):
    path = tmp_path / "keypulse.toml"
    path.write_text(CROSSED + PLANTED)
    config = load_config(path)
    card.install(config)
    with far_end(config) as lines:
        Psap([lines["t1:1"], lines["t1:2"]], config.spans["t1"].psap)
        async with command("grade", path, "--trunk", "t1:1-2", "--ring", "--json") as grade:
            assert await grade.exit() == 0, grade.output
    for trunk in json.loads(grade.output[grade.output.index("{") :])["trunks"]:
        # Looped spans have no card to time them, and the guest's timer can bring their frames in pairs.
        assert 190 <= trunk["wink_delay_ms"] <= 260
        found = [trunk[name] for name in ("wink_ms", "recovery_ms", "flash_ms")]
        assert found == pytest.approx([260, 550, 620], abs=40)
        assert trunk["test_call"] == "60-ipm tone"
        # The simulated call taker sends back all that it hears.
        assert (trunk["loss_db"], trunk["echo_return_loss_db"]) == pytest.approx((0, 0), abs=1)
