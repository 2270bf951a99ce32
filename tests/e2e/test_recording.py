"""Recording on real calls, for what only a real leg can show."""

from contextlib import closing

from keypulse.dsp import g711
from keypulse.gateway.lab.recorder import Recorder
from keypulse.sip.headers import NameAddr
from keypulse.sip.text.srtp import Key
from tests.e2e.live import live
from tests.e2e.test_calls import QUICK, address
from tests.e2e.test_dialogs import connect
from tests.gateway.rig import COUNTY
from tests.peers import needs_pjsua2
from tests.sip.peer import SipPeer, pitch, poll

pytestmark = needs_pjsua2


async def test_a_clear_leg_is_replaced_by_an_encrypted_one_in_the_same_stream(tmp_path):
    with closing(Recorder()) as recorder:
        await recorder.start()
        settings = f'[recorders.east]\nuri = "{recorder.uri}"\ntimeout = 32'
        async with live(tmp_path, COUNTY, QUICK, settings, lines=0) as r, SipPeer(address(r)) as peer:
            old, rtp, answer = await connect(peer)
            rtp.play(700)
            stream = (await poll(lambda: recorder.sessions))[0].streams[0]
            await poll(lambda: pitch(g711.decode(stream.audio)) == 700)
            assert not stream.cipher

            tags = [NameAddr.parse(each).tag for each in (answer.get("To"), old.local)]
            replaces, key = ("Replaces", "{};to-tag={};from-tag={}".format(old.call_id, *tags)), Key.create()
            _, rtp, _ = await connect(peer, replaces, more=[key.line()], uri=old.target)
            rtp.seal = key.session(inbound=False).protect
            rtp.play(900)
            await poll(lambda: pitch(g711.decode(stream.audio)) == 900)
            assert (len(recorder.sessions), bool(stream.cipher), stream.gaps) == (1, True, [])
            assert b"disassociate" not in recorder.sessions[0].snapshots[-1]
        # The gateway has stopped with the call up.
        await poll(lambda: recorder.sessions[0].ended)
