"""The `[recorders.NAME]` sections. Times are in seconds."""

from typing import Annotated, Literal, Protocol

from pydantic import Field

from keypulse.gateway.base.settings import Section, written_as_text
from keypulse.gateway.sides.esinet.settings import SipConfig
from keypulse.sip.headers import Uri

MOST_PORTS = 8
"""That one recorder takes for a call: a pair for each side's audio, and for each side's text."""


def _uri(text: str) -> str:
    if not (text.startswith(("sip:", "sips:")) and Uri.parse(text).host and not set(text) & set(' "<>')):
        raise ValueError(f"{text!r} is not a SIP URI; write one such as sip:recorder@192.0.2.9")
    return text


class RecorderSettings(Section):
    uri: Annotated[str, written_as_text((), _uri)]
    streams: Literal["separate", "mixed"] = "separate"
    srtp: Literal["as-call", "always", "never"] = "as-call"
    timeout: float = Field(5, gt=0, le=32)
    probe: float = Field(20, ge=0)


class RecordingConfig(SipConfig, Protocol):
    recorders: dict[str, RecorderSettings]
