"""baresip as a caller, with a tone for its microphone and a recording for its earpiece. It follows REFER.

async with baresip.phone(tone=700) as phone:
    await phone.dial(address)
    await phone.expect("CALL_ESTABLISHED")
    await phone.hears(1100)
    await phone.hang_up()
"""

import asyncio
import contextlib
import json
import socket
import tempfile
import wave
from pathlib import Path

import numpy as np

from tests.peers import own_network, program
from tests.sip.peer import free_pair, pitch, poll
from tests.sip.peer import tone as make_tone

_TONE_SECONDS = 240
_WAV_HEADER = 44
_CONFIG = """
sip_listen {host}:5060
net_interface {host}
dns_server 127.0.0.1:{control}
ctrl_tcp_listen 127.0.0.1:{control}
audio_source aufile,{folder}/tone.wav
audio_player aubridge,nowhere
audio_alert aubridge,alert
audio_path {folder}
snd_path {folder}
module_path /usr/lib/baresip/modules
ausrc_srate 8000
ausrc_channels 1
opus_stereo no
opus_sprop_stereo no
module {codec}.so
module aufile.so
module aubridge.so
module sndfile.so
module srtp.so
module_tmp account.so
module_app contact.so
module_app menu.so
module_app ctrl_tcp.so
"""


class Phone:
    def __init__(self, folder):
        self.folder, self.host = folder, f"{own_network()}1"
        self.uri = f"sip:desk@{self.host}:5060"
        self.events = []
        """Those not yet taken by `expect`: dicts with `type`, `param`, `peeruri` and the call's `id`."""
        self._writer = None

    async def dial(self, address, user="911"):
        """Calls a user at (transport, host, port)."""
        transport, host, port = address
        await self.command("dial", f"sip:{user}@{host}:{port};transport={transport}")

    async def text(self, words):
        """To the `contact` that `phone` was given."""
        await self.command("message", words)

    async def is_texted(self, words):
        await poll(lambda: f"\n{words}" in self.log(), self.log)

    async def hang_up(self):
        await self.command("hangup")

    async def press(self, keys):
        await self.command("sndcode", keys)

    async def established(self):
        await self.expect("CALL_ESTABLISHED")

    def keys(self):
        return "".join(each["param"] for each in self.events if each["type"] == "CALL_DTMF_START")

    async def command(self, name, parameters=""):
        """Any of its menu, such as "hold", "resume" or "transfer"."""
        text = json.dumps({"command": name, "params": parameters})
        self._writer.write(f"{len(text)}:{text},".encode())
        await self._writer.drain()

    async def expect(self, kind):
        """Takes the first CALL_PROGRESS, CALL_RINGING, CALL_ESTABLISHED, CALL_TRANSFER, CALL_CLOSED..."""
        event = await poll(
            lambda: next((each for each in self.events if each["type"] == kind), None), self.log
        )
        self.events.remove(event)
        return event

    def recording(self):
        """All that its latest call has heard, as 8 kHz samples. baresip 1.0 stops recording at a hold."""
        files = sorted(self.folder.glob("dump-*-dec.wav"))
        data = files[-1].read_bytes() if files else b""
        # The header's bytes in a second say which samples to keep, whatever the rate and the channels.
        step = int.from_bytes(data[28:32], "little") // 16000 or 1
        return np.frombuffer(data[_WAV_HEADER : len(data) // 2 * 2], np.int16)[::step]

    async def hears(self, hertz):
        """Waits until this tone, a multiple of 50 Hz, is the last thing in the recording."""
        await poll(lambda: pitch(self.recording()) == hertz, self.log)

    def log(self):
        """Its own output, with every SIP message."""
        return (self.folder / "log").read_text(errors="replace")

    async def _listen(self, reader):
        with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError):
            while length := int((await reader.readuntil(b":"))[:-1]):
                message = json.loads((await reader.readexactly(length + 1))[:-1])
                if message.get("event"):
                    self.events.append(message)


@contextlib.asynccontextmanager
async def phone(*, tone=700, number="+19195550100", srtp=False, codec="g711", answers=True, contact=None):
    """With `srtp` it insists on SRTP. For TLS, dial a "tls" address; it does not verify the certificate."""
    command = program("baresip", "baresip-core")
    with contextlib.ExitStack() as exits:
        phone = Phone(Path(exits.enter_context(tempfile.TemporaryDirectory())))
        # The UDP port stands in for a name server, so that no look-up can leave the host.
        udp, tcp = map(exits.enter_context, free_pair("127.0.0.1"))
        control = udp.getsockname()[1]
        _configure(phone, control, tone, codec)
        options = ";regint=0" + ";mediaenc=srtp-mand" * srtp + ";answermode=auto" * answers
        users = [number, "desk"]
        (phone.folder / "accounts").write_text(
            "".join(f"<sip:{each}@{phone.host}>{options}\n" for each in users)
        )
        (phone.folder / "contacts").write_text(f"<{contact or phone.uri}>\n")
        # Held, and shared: once let go, it can be the very port that baresip is given for SIP.
        tcp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        log = exits.enter_context((phone.folder / "log").open("w"))
        process = await asyncio.create_subprocess_exec(
            command, "-4", "-s", "-f", phone.folder, stdin=asyncio.subprocess.DEVNULL, stdout=log, stderr=log
        )
        try:
            await poll(lambda: "baresip is ready" in phone.log(), phone.log)
            reader, phone._writer = await asyncio.open_connection("127.0.0.1", control)
            exits.callback(phone._writer.close)
            exits.callback(asyncio.create_task(phone._listen(reader)).cancel)
            yield phone
        finally:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()


def _configure(phone, control, hertz, codec):
    folder = phone.folder
    (folder / "config").write_text(
        _CONFIG.format(folder=folder, host=phone.host, control=control, codec=codec)
    )
    with wave.open(str(folder / "tone.wav"), "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(make_tone(hertz).tobytes() * _TONE_SECONDS)
