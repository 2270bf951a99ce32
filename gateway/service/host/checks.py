"""Every check of the host, for `keypulse doctor`; and those that a starting gateway makes."""

import logging
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from keypulse.dsp.detectors import instruction_sets
from keypulse.gateway.base.settings import UserError
from keypulse.gateway.service.config import Config
from keypulse.gateway.service.host import limits
from keypulse.gateway.service.host.finding import Finding
from keypulse.gateway.service.host.ports import ports
from keypulse.gateway.sides.spans import dahdi
from keypulse.gateway.sides.spans.settings import DahdiSpan
from keypulse.sip.codecs import families
from keypulse.sip.workers import supply
from keypulse.sip.workers.launcher import WorkerError, survey
from keypulse.sip.workers.pool import usable_codecs
from keypulse.sip.workers.protocol import Build

log = logging.getLogger(__name__)


async def examine(config: Config) -> list[Finding]:
    limits.take_all_files()
    found = [Finding("python", f"{platform.python_version()} on {platform.machine()}, {sys.executable}")]
    try:
        build = await survey()
    except WorkerError as error:
        found += [Finding("pjsua2", str(error), "fault"), limits.files(config)]
    else:
        found += [Finding("pjsua2", f"PJSIP {build.version}, {supply.find()}"), _codecs(config, build)]
        found += [_calls(config, build), limits.files(config, build.calls_per_worker)]
    vectors = Finding("vectors", f"tones are detected with the {instruction_sets()[0]} filters")
    return [*found, limits.memory(config), vectors, *ports(config), *_cards(config)]


@contextmanager
def advised(config: Config) -> Iterator[None]:
    """Around a gateway's run. Want of files breaks a start in many ways, and is named in place of them."""
    limits.take_all_files()
    files = limits.files(config)
    for finding in (files, limits.memory(config)):
        if finding.state != "ok":
            log.warning("%s: %s", finding.subject, finding.text)
    try:
        yield
    except (OSError, UserError) as error:
        if files.state != "fault":
            raise
        raise UserError(f"{error}\nfiles: {files.text}") from None


def _codecs(config: Config, build: Build) -> Finding:
    try:
        on = families(usable_codecs(config.sip.codecs, build))
    except WorkerError as error:
        return Finding("codecs", str(error), "fault")
    off = ", ".join(name for name in families(build.codecs) if name not in on)
    return Finding("codecs", ", ".join(on) + f" are on; sip.codecs can add {off}" * bool(off))


def _calls(config: Config, build: Build) -> Finding:
    count, each = limits.workers(config, build.calls_per_worker)
    text = f"{each} a worker, so {config.sip_capacity} calls take {count}"
    if each == build.streams < build.calls:
        text += (
            f". The build has room for {build.calls} calls, but a worker may open {build.sockets} sockets; "
            "for more, raise the limit on open files"
        )
    return Finding("calls", text)


def _cards(config: Config) -> Iterator[Finding]:
    spans = {name: span for name, span in config.spans.items() if isinstance(span, DahdiSpan)}
    if not spans:
        state = "is loaded" if Path(dahdi.DEVICE).exists() else "is not loaded"
        yield Finding("dahdi", f"the driver {state}, and no span here needs it")
    for name, span in spans.items():
        try:
            with dahdi.claimed(name, span, config.signalling()) as channels:
                finding = Finding("dahdi", f"spans.{name}: its {len(channels)} channels open")
        except UserError as error:
            finding = Finding("dahdi", str(error), "fault")
        yield finding
