"""ISUP over M3UA over the kernel's SCTP, routed by osmo-stp, with its audio on clear channels."""

import asyncio
import subprocess
from contextlib import contextmanager

from keypulse.gateway.base.events import EventStream
from keypulse.gateway.lab import ear
from keypulse.gateway.lab.tandem import TandemCall
from keypulse.gateway.sides.tandem.tandem import Tandem
from tests.dahdi import card
from tests.dahdi.card import CALLER, CROSSED, TAKER, far_end, hears, until
from tests.e2e.live import live
from tests.gateway.rig import CALLBACK, configure
from tests.peers import needs_pjsua2

pytestmark = needs_pjsua2

STP = """
log stderr
 logging color 0
 logging level set-all notice
cs7 instance 0
 point-code format 8 8 8
 point-code delimiter dash
 asp gateway 2911 2905 m3ua
  remote-ip 127.0.0.1
 asp tandem 2912 2905 m3ua
  remote-ip 127.0.0.1
 as gateway m3ua
  asp gateway
  routing-key 1 1-1-1
 as tandem m3ua
  asp tandem
  routing-key 2 2-2-2
 route-table system
  update route 1-1-1 255-255-255 linkset gateway
  update route 2-2-2 255-255-255 linkset tandem
 listen m3ua 2905
  local-ip 127.0.0.1
"""


def end(own, peer):
    return f"""
    routing.default = "tandem:north/911"
    [tandems.north]
    m3ua = "sctp:127.0.0.1:2905"
    bind = "127.0.0.1:291{own}"
    routing_context = {own}
    point_code = "{own}-{own}-{own}"
    peer_point_code = "{peer}-{peer}-{peer}"
    circuits = {{ "t1:23-24" = 101 }}
    """


@contextmanager
def osmo_stp(folder):
    (folder / "stp.cfg").write_text(STP)
    with subprocess.Popen(["osmo-stp", "-c", "stp.cfg"], cwd=folder) as process:
        try:
            yield
        finally:
            process.kill()


async def test_calls_cross_a_signal_transfer_point_before_and_after_it_restarts(tmp_path):
    theirs, offers = configure(CROSSED, end(2, 1)), asyncio.Queue()
    card.install(theirs)
    async with live(tmp_path, CROSSED, end(1, 2)) as rig:
        with far_end(theirs) as lines:
            near = rig.gateway.tandems["north"]
            far = Tandem("gateway", theirs.tandems["north"], lines, EventStream(), offers.put_nowait)
            await far.start()
            for _ in range(2):
                with osmo_stp(tmp_path):
                    await until(lambda: near.ready and far.ready)
                    await talk(rig.call(), offers)
                    await until(
                        lambda: {each["state"] for each in near.circuits() + far.circuits()} == {"idle"}
                    )
                await until(lambda: not (near.ready or far.ready))
            await far.stop()


async def talk(call, offers):
    taken = TandemCall((await asyncio.wait_for(offers.get(), 30)).leg, lambda: None)
    assert (taken.iam.called, taken.iam.calling.digits) == ("911", CALLBACK)
    taken.ring()
    taken.answer()
    assert await call.outcome() == 200
    call.speak(CALLER)
    ear.speak(taken.port, TAKER)
    await hears(taken.port, CALLER)
    await hears(call.port, TAKER)
    call.hang_up()
    assert await until(lambda: taken.cause) == 16
