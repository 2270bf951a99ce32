"""Linphone's console phone, with a tone for its microphone and a recording for its earpiece."""

import asyncio
import contextlib
import re
import tempfile
import wave
from pathlib import Path

import numpy as np

from tests.peers import own_network, program
from tests.sip.peer import pitch, poll
from tests.sip.peer import tone as make_tone

_CONFIG = """
[sip]
bind_address={host}
sip_port=5060
sip_tcp_port=0
sip_tls_port=0
use_ipv6=0
guess_hostname=0
contact=<sip:+19195550100@{host}>
use_rfc2833={events}
use_info={info}
[rtp]
audio_rtp_port=-1
"""


class Phone:
    def __init__(self, folder, host, process, contact):
        self._contact = contact
        self.folder, self.uri, self._process = folder, f"sip:desk@{host}:5060", process

    async def command(self, line):
        self._process.stdin.write(f"{line}\n".encode())
        await self._process.stdin.drain()

    async def dial(self, address, user="911"):
        transport, host, port = address
        await self.command(f"call sip:{user}@{host}:{port};transport={transport}")

    async def text(self, words):
        """Linphone 5.1 drops the port and transport of a chat's address, so it is always UDP 5060."""
        await self.command(f"chat {self._contact} {words}")

    async def is_texted(self, words):
        await self.expect(f"Message received from sip:911@.*: {re.escape(words)}")

    async def press(self, keys):
        await self.command(keys)

    async def expect(self, pattern):
        await poll(lambda: re.search(pattern, self.log()), self.log)

    async def established(self):
        await self.expect("Media streams established")

    def keys(self):
        return "".join(re.findall(r"Receiving tone (\S)", self.log()))

    async def hears(self, hertz):
        def latest():
            data = (self.folder / "heard.wav").read_bytes() if (self.folder / "heard.wav").exists() else b""
            return np.frombuffer(data[44 : len(data) // 2 * 2], np.int16)

        await poll(lambda: pitch(latest()) == hertz, self.log)

    def log(self):
        return (self.folder / "log").read_text(errors="replace")


@contextlib.asynccontextmanager
async def phone(*, tone=700, events=True, info=False, contact=None):
    """It answers by itself, and texts `contact`. Its keys go as `events`, in `info` requests, or both."""
    command, host = program("linphonec", "linphone-cli"), f"{own_network()}1"
    with contextlib.ExitStack() as exits:
        folder = Path(name := exits.enter_context(tempfile.TemporaryDirectory()))
        log = exits.enter_context((folder / "log").open("w"))
        (folder / ".local/share/linphone").mkdir(parents=True)
        (folder / "rc").write_text(_CONFIG.format(host=host, events=int(events), info=int(info)))
        with wave.open(str(folder / "tone.wav"), "wb") as file:
            file.setparams((1, 2, 8000, 0, "NONE", ""))
            file.writeframes(make_tone(tone).tobytes() * 240)
        process = await asyncio.create_subprocess_exec(
            *(command, "-a", "-c", folder / "rc"), stdin=-1, stdout=log, stderr=log, env={"HOME": name}
        )
        try:
            phone = Phone(folder, host, process, contact)
            for line in ("soundcard use files", f"play {name}/tone.wav", f"record {name}/heard.wav", "ports"):
                await phone.command(line)
            await phone.expect("sip port = 5060")
            yield phone
        finally:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()
