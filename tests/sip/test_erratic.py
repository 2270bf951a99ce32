"""Seeded far ends that do anything in any order. None may cost a worker, a slot or another call."""

import logging
import random

import pytest

from tests.peers import needs_pjsua2
from tests.sip.peer import poll

pytestmark = [needs_pjsua2, pytest.mark.asyncio(loop_scope="module")]

KEY = "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + "k" * 40
METHODS = ["INVITE", "INVITE", "UPDATE", "PRACK", "ACK", "ACK", "INFO", "REFER", "NOTIFY", "SUBSCRIBE"]
HEADERS = [
    ("Require", "100rel"),
    ("Require", "timer"),
    ("Supported", "100rel, timer"),
    ("Session-Expires", "90;refresher=uas"),
    ("Min-SE", "999999"),
    ("RAck", "1 1 INVITE"),
    ("RSeq", "1"),
    ("Contact", "*"),
    ("Content-Type", "multipart/mixed;boundary=x"),
    ("Event", "refer"),
]


class Erratic:
    def __init__(self, rig, peer, rtp, seed):
        self.rig, self.peer, self.rtp, self.chance = rig, peer, rtp, random.Random(seed)

    def headers(self):
        return self.chance.sample(HEADERS, self.chance.choice([0, 0, 1, 2]))

    def body(self, usable=False):
        """Every port in it is the peer's own."""
        sdp, port = self.rtp.sdp, self.rtp.port
        text = b"m=text %d RTP/AVP 98\r\na=rtpmap:98 t140/1000\r\na=rtcp:%d\r\n" % (port, port)
        good = [b"", sdp(), sdp(formats="9 8"), sdp("a=sendonly"), sdp("a=inactive"), sdp(KEY), sdp() + text]
        good += [sdp(KEY).replace(b"AVP", b"SAVP"), sdp(formats="18") + text]
        good += [sdp("a=loopback-source", f"a=loopback:rtp-{kind}-loopback") for kind in ("pkt", "media")]
        return self.chance.choice(good if usable else [*good, sdp(formats="18"), b"v=0\r\n", b"\xff"])

    async def call_in(self):
        call = self.peer.call(self.chance.choice(["urn:service:sos", "urn:service:test.sos"]))
        invite = call.request("INVITE", *self.headers(), body=self.body(usable=True))
        self.peer.send(invite)
        dialog = (await self.rig.incoming()).dialog
        call.remote += f";tag={dialog.key}"
        moves = [dialog.progress, dialog.answer, dialog.answer, lambda: self.peer.send(invite)]
        moves += [lambda: self.peer.send(call.request("ACK", body=self.body(), cseq=1))] * 2
        await self.misbehave(call, dialog, moves, lambda: self.peer.send(call.cancel(invite)))

    async def call_out(self):
        dialog = self.rig.dial(self.peer.uri).dialog
        await self.peer.until(lambda: any(each.get("Call-ID") == dialog.call_id for each in self.peer.inbox))
        invite = next(each for each in self.peer.inbox if each.get("Call-ID") == dialog.call_id)
        call = self.peer.called(invite)
        moves = [lambda status=status: self.respond(call, invite, status) for status in (180, 183, 200, 200)]
        await self.misbehave(call, dialog, moves, lambda: self.respond(call, invite, 486))

    def respond(self, call, request, status):
        self.peer.send(call.response(request, status, *self.headers(), body=self.body()))

    async def misbehave(self, call, dialog, moves, give_up):
        chance, peer = self.chance, self.peer

        def request():
            peer.send(call.request(chance.choice(METHODS), *self.headers(), body=self.body()))

        def reply():
            for each in peer.inbox:
                if each.method not in ("", "ACK") and each.get("Call-ID") == call.call_id:
                    self.respond(call, each, chance.choice([200, 200, 401, 481, 488, 491]))
            peer.inbox.clear()

        moves += [request, request, request, reply, dialog.text.offer, lambda: dialog.refer(peer.uri)]
        for _ in range(chance.randrange(16)):
            chance.choice(moves)()
            await peer.sync()
        chance.choice([give_up, lambda: peer.send(call.request("BYE")), lambda: None])()
        await peer.sync()
        dialog.release()


@pytest.mark.parametrize("seed", range(3))
async def test_an_erratic_far_end_costs_only_its_own_calls(rig, seed, caplog):
    steady, peer = await rig.answered(), await rig.caller()
    erratic = Erratic(rig, peer, await peer.rtp(), seed)
    for _ in range(15):
        await erratic.call_in()
        await erratic.call_out()
    await poll(lambda: rig.agent.free_slots == 3)
    for scene in [steady, *[await rig.answered() for _ in range(3)]]:
        await scene.talk()
    assert not [each.getMessage() for each in caplog.records if each.levelno >= logging.ERROR]
