"""Opens and prepares the channels of a `dahdi` span, and says what to do about each way that can fail."""

import errno
import fcntl
import logging
import os
import struct
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager

import numpy as np

from keypulse.dsp import g711
from keypulse.dsp.events import samples
from keypulse.dsp.pump import Pump, Span
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.sides.spans.settings import DahdiSpan, Signalling

log = logging.getLogger(__name__)

DEVICE = "/dev/dahdi/channel"
BLOCK, BLOCKS = 80, 32
MU_LAW = 1
SIGNALLING = {"cas": 1 << 15, "clear": 1 << 7}

# Each request is its direction, the size of its argument, DAHDI's code 0xDA and a number.
GET_PARAMS = 0xC088_DA05
SETGAINS = 0x4204_DA10
SET_BUFINFO = 0x4018_DA1B
AUDIOMODE = 0x4004_DA20
ECHOCANCEL = 0x4004_DA21
SPECIFY = 0x4004_DA26
SETLAW = 0x4004_DA27
ECHOTRAIN = 0x4004_DA32

_CONFIGURE = "write /etc/dahdi/system.conf with `keypulse check CONFIG --system-conf`, then run `dahdi_cfg`"
_LOAD = "load the card's driver, as with `modprobe wct4xxp`"
_PERMIT = "install deploy/dahdi/99-keypulse-dahdi.rules and run as a member of the group that it names"
_DEVICE_FIXES = {errno.EACCES: _PERMIT, errno.EPERM: f"{_PERMIT}; under systemd, allow it with DeviceAllow="}
_CHANNEL_FAULTS = {
    errno.EBUSY: "is in use; stop the program that has it, which `fuser -v /dev/dahdi/channel` names",
    errno.EINVAL: "does not exist; set `span` and `first_channel` to what `lsdahdi` lists",
    errno.ENXIO: f"is not configured; {_CONFIGURE}",
}


def open_dahdi(pump: Pump, name: str, settings: DahdiSpan, uses: Mapping[str, Signalling]) -> Span:
    with claimed(name, settings, uses) as channels:
        pattern = settings.rx_off_hook
        return pump.add_dahdi_span(
            channels,
            cas={index for index in channels if uses[f"{name}:{index + 1}"] == "cas"},
            tx_bits=(int(settings.tx_on_hook, 2), int(settings.tx_off_hook, 2)),
            rx_bits=(int(pattern.replace("0", "1").replace("x", "0"), 2), int(pattern.replace("x", "0"), 2)),
            depth=samples(settings.buffer) // BLOCK,
            echo_taps=settings.echo_taps if settings.echo_canceller else 0,
        )


@contextmanager
def claimed(name: str, settings: DahdiSpan, uses: Mapping[str, Signalling]) -> Iterator[dict[int, int]]:
    """Descriptors by index from 0, of only the channels in `uses`. The rest are left to other programs."""
    wanted = {n: kind for n in range(len(settings.numbers)) if (kind := uses.get(f"{name}:{n + 1}"))}
    if not wanted:
        raise UserError(
            f"spans.{name}: none of its channels is used; give it trunks or circuits, or remove it"
        )
    with ExitStack() as stack:
        channels = {}
        for index, kind in wanted.items():
            channels[index] = fd = _open_device(name)
            stack.callback(os.close, fd)
            _claim(fd, name, settings, index, kind)
        if settings.echo_canceller and not all(map(_has_echo_canceller, channels.values())):
            log.warning("spans.%s: DAHDI has no echo canceller for it; %s", name, _CONFIGURE)
        yield channels


def _open_device(name: str) -> int:
    try:
        return os.open(DEVICE, os.O_RDWR | os.O_NONBLOCK)
    except OSError as error:
        fix = _DEVICE_FIXES.get(error.errno or 0, _LOAD)
        raise UserError(f"spans.{name}: cannot open {DEVICE}: {error.strerror}; {fix}") from None


def _claim(fd: int, name: str, settings: DahdiSpan, index: int, kind: Signalling) -> None:
    subject = f"spans.{name}: DAHDI channel {settings.numbers[index]} ({name}:{index + 1})"
    try:
        _request(fd, SPECIFY, settings.numbers[index])
    except OSError as error:
        fault = _CHANNEL_FAULTS.get(error.errno or 0, f"cannot be opened: {error.strerror}; see `dmesg`")
        raise UserError(f"{subject} {fault}") from None
    try:
        _, span, position, signalling = struct.unpack_from("4i", fcntl.ioctl(fd, GET_PARAMS, bytes(136)))
        if (span, position) != (settings.span, index + 1):
            raise UserError(
                f"{subject} is channel {position} of span {span}; "
                f"set `first_channel` to the first that `lsdahdi` lists for span {settings.span}"
            )
        if signalling != SIGNALLING[kind]:
            raise UserError(f"{subject} does not have `{kind}` signalling; {_CONFIGURE}")
        _prepare(fd, settings, kind)
    except OSError as error:
        raise UserError(f"{subject} cannot be set up: {error.strerror}; see `dmesg`") from None


def _prepare(fd: int, settings: DahdiSpan, kind: Signalling) -> None:
    if kind == "clear":
        _request(fd, AUDIOMODE, 1)
    _request(fd, SETLAW, MU_LAW)
    _request(fd, SET_BUFINFO, 0, 0, BLOCKS, BLOCK, 0, 0)
    fcntl.ioctl(fd, SETGAINS, bytes(4) + _gain_table(settings.rx_gain) + _gain_table(settings.tx_gain))


def _gain_table(db: float) -> bytes:
    codes = np.arange(256, dtype=np.uint8)
    scaled = np.clip(np.rint(g711.decode(codes) * 10 ** (db / 20)), -32767, 32767)
    return (g711.encode(scaled.astype(np.int16)) if db else codes).tobytes()


def _has_echo_canceller(fd: int) -> bool:
    """Turning one on succeeds even where there is none. Training it does not."""
    try:
        _request(fd, ECHOCANCEL, 128)
        _request(fd, ECHOTRAIN, 0)
        _request(fd, ECHOCANCEL, 0)
    except OSError:
        return False
    return True


def _request(fd: int, request: int, *values: int) -> None:
    fcntl.ioctl(fd, request, struct.pack(f"{len(values)}i", *values))
