"""minimodem as a TTY. Audio is 8 kHz int16."""

import subprocess
import tempfile
from pathlib import Path

from keypulse.gateway.watch.decode import wav
from tests import peers


def receive(pcm):
    with tempfile.TemporaryDirectory() as folder:
        wav.write(Path(folder, "tty.wav"), pcm)
        return _run("--rx", "--file", Path(folder, "tty.wav"))


def send(text):
    with tempfile.TemporaryDirectory() as folder:
        _run("--tx", "--volume", "0.2", "--samplerate", "8000", "--file", Path(folder, "tty.wav"), text=text)
        return wav.read(Path(folder, "tty.wav"))[0]


def _run(*arguments, text=""):
    command = [peers.program("minimodem", "minimodem"), "--quiet", *arguments, "tdd"]
    return subprocess.run(command, input=text.encode(), capture_output=True, check=True).stdout.decode()
