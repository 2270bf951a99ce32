"""INVITEs and documents saved in files: reading them, and sending them again safely."""

import re
from dataclasses import replace

from keypulse.sip.body import SDP, SESSION, Part, read_parts, write_parts
from keypulse.sip.content.text import narrow
from keypulse.sip.headers import NameAddr, Uri, split
from keypulse.sip.message import Message, parse

# These belong to the saved call's dialog, path, credentials or user agent, not to what it said.
_NOT_REPLAYED = {
    *("via", "route", "record-route", "path", "service-route", "contact", "call-id", "cseq", "max-forwards"),
    *("from", "to", "authorization", "proxy-authorization", "replaces", "join", "target-dialog", "identity"),
    *("allow", "supported", "require", "proxy-require", "session-expires", "min-se", "expires", "date"),
}
_SIP_ADDRESS = re.compile(
    r"""(\bsips?:(?:[^\s@<>"]{0,256}+@)?)(?:\[[0-9a-f:.]++\]|[\w.-]++)(?::[0-9]++)?""", re.IGNORECASE
)
_BY_VALUE = re.compile(r"[< ]*(cid|geo):|[-+]?[0-9]", re.IGNORECASE)
"""In Geolocation. A bare number is the rest of a `geo:` URI that had no brackets."""
_MADDR = re.compile(r";\s*+maddr=[^;>,\s]*+", re.IGNORECASE)
_IPV4 = re.compile(r"(?<![\w.])(?:[0-9]{1,3}\.){3}[0-9]{1,3}(?!\.?\w)")
# A URL that is the value of one of these attributes is a name, which nothing fetches.
_NAME_OR_URL = re.compile(
    r"""(\b(?:xmlns(?::[\w.-]{1,64}+)?|srsName|uom)\s*+=\s*+["'][^"'<]*+)|://[^\s/"'<>]*+""", re.IGNORECASE
)
_PART_LENGTH = re.compile(rb"^[ \t]*+content-length:[^\n]*+\n", re.IGNORECASE | re.MULTILINE)


def read_file(data: bytes) -> Message | bytes:
    """The SIP message or XML document in a file, however it was saved. Raises SipError if it is neither."""
    data = narrow(data).rstrip(b"\x1a").lstrip()
    if data.startswith(b"<"):
        return data
    if not re.match(rb"[^\r\n]*+\r\n", data):
        data = re.sub(rb"\r{0,2}\n|\r", b"\r\n", data)
    head, *body = re.split(rb"\n[ \t]*+\r?\n", data, maxsplit=1)
    message = parse(head)
    message.body = b"".join(body)
    message.warnings = [warning for warning in message.warnings if not warning.startswith("Content-Length")]
    message.set("Content-Length", str(len(message.body)))
    return message


def replay(saved: Message, ours: Message) -> None:
    """Makes `ours` say what `saved` said, keeping its own dialog and SDP and naming no host but its own."""
    target, sender = Uri.parse(ours.uri), NameAddr.parse(ours.get("From"))
    host = sender.uri.host or "replay.invalid"
    ours.uri = str(_readdress(Uri.parse(saved.uri), target))
    called, calling = (NameAddr.parse(saved.get(name) or ours.get(name)) for name in ("To", "From"))
    called.params.pop("tag", None)
    calling.params["tag"] = sender.tag
    ours.set("To", str(replace(called, uri=_readdress(called.uri, target))))
    ours.set("From", str(replace(calling, uri=_readdress(calling.uri, sender.uri))))
    carried = [
        (name, _scrub(kept, host))
        for name, value in saved.headers
        if name.lower() not in _NOT_REPLAYED and not name.lower().startswith("content-")
        if (kept := _without_references(name, value))
    ]
    ours.remove(*(name for name, _ in carried))
    ours.headers += carried
    # The top Route may name the queue that the call is for.
    if (queue := NameAddr.parse(next(iter(saved.values("Route")), "")).uri).user and queue.host:
        route = _readdress(queue, target)
        ours.set("Route", f"<{replace(route, params=route.params | {'lr': None})}>")
    _replay_body(saved, ours, host)


def _readdress(saved: Uri, ours: Uri) -> Uri:
    if saved.scheme in ("urn", "tel"):
        return saved
    kept = {name: value for name, value in saved.params.items() if name not in ("maddr", "transport")}
    routing = {name: value for name, value in ours.params.items() if name == "transport"}
    return Uri(ours.scheme, saved.user if saved.host else "", ours.host, ours.port, kept | routing)


def _without_references(name: str, value: str) -> str:
    """The header's value without its URLs, or its locations by reference of any scheme."""
    if name.lower() == "geolocation":
        return ", ".join(item for item in split(value, ",") if _BY_VALUE.match(item))
    return ", ".join(item for item in split(value, ",") if "://" not in item) if "://" in value else value


def _scrub(text: str, host: str) -> str:
    """Content-IDs change in the same way in headers and bodies, so they still match."""
    text = _NAME_OR_URL.sub(lambda found: found[1] or "://replay.invalid", _MADDR.sub("", text))
    address = str(Uri("", host=host))
    return _IPV4.sub(address, _SIP_ADDRESS.sub(lambda found: found[1] + address, text))


def _scrub_bytes(content: bytes, host: str) -> bytes:
    return _scrub(content.decode("latin-1"), host).encode("latin-1", errors="replace")


def _replay_body(saved: Message, ours: Message, host: str) -> None:
    """The saved bytes, faults and all, where our SDP can simply take the place of theirs. Else the parts."""
    offer = [part for part in read_parts(ours)[0] if part.content_type == SDP][:1]
    parts = read_parts(saved)[0]
    others = [part for part in parts if part.content_type != SDP]
    if not others and not saved.get("Content-Type").lower().startswith("multipart/"):
        return
    plain = all(part.content in saved.body and b"\0" not in part.content for part in others)
    if offer and plain and len(parts) == len(others) + 1 and len(pieces := SESSION.split(saved.body)) == 2:
        before, after = (_scrub_bytes(_PART_LENGTH.sub(b"", piece), host) for piece in pieces)
        ours.body = (
            before + offer[0].content + (b"\r\n" if after.lstrip(b" \t").startswith(b"--") else b"") + after
        )
        ours.set("Content-Type", _scrub(saved.get("Content-Type", "multipart/mixed"), host))
    else:
        write_parts(ours, offer + [_scrub_part(part, host) for part in others])


def _scrub_part(part: Part, host: str) -> Part:
    content = narrow(part.content) if part.content_type.endswith("xml") else part.content
    content_id = part.content_id and _scrub(part.content_id, host)
    return replace(part, content=_scrub_bytes(content, host), content_id=content_id)
