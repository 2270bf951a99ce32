"""The INVITE that a SIPp scenario sends. What only a run of SIPp could know is left out, and named."""

import re
from collections.abc import Iterator

from keypulse.gateway.directory.captures.packet import TOO_LARGE, Sighting
from keypulse.sip.content.text import narrow
from keypulse.sip.message import MAX_MESSAGE

_ROOT = re.compile(rb"(?:\s*+(?:<\?.*?\?>|<!--.*?-->|<![^>]*+>))*+\s*+<scenario\b", re.DOTALL)
_SENT = re.compile(r"<!--.*?(?:-->|\Z)|<!\[CDATA\[(.*?)(?:\]\]>|\Z)", re.DOTALL)
_KEYWORD = re.compile(r"\[([A-Za-z_$][\w$.-]*?)(?:[-+]\d+|:|[ \t][^\]\n]{0,200}+)?\]")
_OF_THE_RUN = {
    **dict.fromkeys(["local_ip", "remote_ip", "media_ip", "server_ip", "remote_host"], "0.0.0.0"),
    **dict.fromkeys(["local_port", "remote_port"], "5060"),
    **dict.fromkeys(
        ["media_port", "auto_media_port", "rtpstream_audio_port", "rtpstream_video_port"], "6000"
    ),
    **dict.fromkeys(["local_ip_type", "media_ip_type"], "4"),
    **dict.fromkeys(["peer_tag_param", "routes", "authentication", "date", "timestamp"], ""),
    "transport": "UDP",
    "branch": "z9hG4bK",
    "cseq": "1",
    "len": "0",
    "sipp_version": "SIPp",
}
"""Keywords that say nothing of the caller, and that a replay replaces in any case."""
_UNKNOWN = "\0"
_LEFT_OUT = [
    (re.compile(pattern, re.MULTILINE), replacement)
    for pattern, replacement in [
        (r"\b(sips?:)[^\s@<>\0]*+\0[^\s@<>]*+@", r"\1"),
        (r"(@|\bsips?:)[^\s@<>;\0]*+\0[^\s@<>;]*+", r"\1unknown.invalid"),
        (r"\b(?:tel|urn):[^\s<>\0]*+\0[^\s<>]*+", "sip:unknown.invalid"),
        (r"^([\w-]+:)[^<\n\0]*+\0[^<\n]*+(?=<)", r"\1 "),
        (r"^((?i:from|to|f|t) *:)[^\n\0]*+\0.*", r"\1 <sip:unknown.invalid>"),
        (r"^INVITE [^\s\0]*+\0\S*+", "INVITE sip:unknown.invalid"),
        (r"\n[^\n\0]*+\0.*", ""),
    ]
]
"""In the head: a URI's user, its host, a whole URI, a display name, and at last the line."""
_ADDRESS = re.compile(r"<((?:[\w.-]+:)?civicAddress)\b.*?(?:</\1\s*>|\Z)", re.DOTALL)
_TEXT = re.compile(r"(?<=>)[^<>\0]*+\0[^<>]*+(?=<)")
_CALL_ID = re.compile(r"^(?:call-id|i) *:.*", re.IGNORECASE | re.MULTILINE)


def is_scenario(head: bytes) -> bool:
    return _ROOT.match(narrow(head)) is not None


def sightings(scenario: bytes) -> Iterator[Sighting]:
    """The first INVITE of each Call-ID. Like SIPp, it takes the bytes as they are, and drops every indent."""
    seen = set()
    for found in _SENT.finditer(narrow(scenario).decode("latin-1").replace(_UNKNOWN, "")):
        text = "\n".join(line.strip(" \t") for line in re.split(r"\r*\n|\r", found[1] or "")).strip("\n")
        call_id = "".join(_CALL_ID.findall(text)[:1])
        if text.startswith("INVITE ") and call_id not in seen:
            seen.add(call_id)
            cut = "" if found[0].endswith("]]>") else "the file ends in the middle of it"
            yield _filled(text[:MAX_MESSAGE], call_id, TOO_LARGE if len(text) > MAX_MESSAGE else cut)


def _filled(text: str, call_id: str, cut: str) -> Sighting:
    unknown: dict[str, None] = {}

    def fill(keyword: re.Match[str]) -> str:
        if keyword[1] in _OF_THE_RUN or keyword[1].startswith("last_"):
            return _OF_THE_RUN.get(keyword[1], "")
        unknown[f"[{keyword[1]}]"] = None
        return _UNKNOWN

    head, blank, body = _CALL_ID.sub("Call-ID:", text, count=1).partition("\n\n")
    head = _KEYWORD.sub(fill, re.sub(r";(tag|branch)=[^\s;>]*\[[^\s;>]*", r";\1=sipp", head))
    for pattern, replacement in _LEFT_OUT:
        head = pattern.sub(replacement, head)
    head = re.sub(r"\n+", "\n", head).strip().replace("\nCall-ID:", f"\n{call_id}", 1)
    body = _ADDRESS.sub(lambda found: "" if _UNKNOWN in found[0] else found[0], _KEYWORD.sub(fill, body))
    body = _TEXT.sub("", body).replace(_UNKNOWN, "")
    warning = f"only a run of SIPp can fill in {', '.join(unknown)}, so what depends on that is left out"
    data = (head + blank + body + ("" if cut else "\n")).encode("latin-1")
    return Sighting(data, cut=cut, warnings=(warning,) if unknown else (), written=True)
