"""The values inside SIP headers. Reading never fails: what cannot be made out is left empty."""

import re
from dataclasses import dataclass, field
from typing import Self

Params = dict[str, str | None]
"""Names are in lower case, values are as written, and a flag such as `lr` has the value None."""

_QUOTED = re.compile(r'"(?:[^"\\]++|\\.)*+"')
_BARE_URI = re.compile(r"[^\s;:]+:[^\s;]*+\s*;")
_PORT = re.compile(r"[0-9]{1,5}")
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*):(.*)", re.DOTALL)
_VIA = re.compile(r"SIP\s*/\s*[\d.]+\s*/\s*(\w+)\s+(.*)", re.IGNORECASE | re.DOTALL)
_ITEMS = {
    separator: re.compile(
        rf'(?:[^{separator}"<\\]++|\\.?|"(?:[^"\\]++|\\.?)*+"?|<(?:[^>\\]++|\\.?)*+>?)++', re.DOTALL
    )
    for separator in ",;"
}


def split(text: str, separator: str) -> list[str]:
    """Splits on the commas or semicolons that are outside quotes and angle brackets."""
    return [item for piece in _ITEMS[separator].findall(text) if (item := piece.strip())]


def quote(text: str) -> str:
    return '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'


def unquote(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text[1:-1]) if _QUOTED.fullmatch(text) else text.strip('"')


def read_params(text: str) -> tuple[str, Params]:
    """Separates `value;name=1;flag` into the value and its parameters."""
    value, _, rest = text.partition(";")
    if not rest:
        return value.strip(), {}
    pairs = (item.partition("=") for item in split(rest, ";"))
    return value.strip(), {name.strip().lower(): v.strip() if equals else None for name, equals, v in pairs}


def write_params(params: Params) -> str:
    return "".join(f";{name}" if value is None else f";{name}={value}" for name, value in params.items())


@dataclass
class Uri:
    """A `sip:` or `sips:` URI. In others, such as `tel:`, `user` is all before the parameters."""

    scheme: str = "sip"
    user: str = ""
    """As written: escapes, and parameters before the `@`, are kept."""
    host: str = ""
    """An IPv6 address has no brackets."""
    port: int | None = None
    params: Params = field(default_factory=dict)
    headers: str = ""
    """What follows the `?`."""

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _SCHEME.fullmatch(text.strip())
        scheme, rest = (match[1].lower(), match[2]) if match else ("", text.strip())
        if scheme not in ("sip", "sips") and (scheme or "@" not in rest):
            user, params = read_params(rest)
            return cls(scheme, user, params=params)
        user, _, rest = rest.partition("@") if "@" in rest else ("", "", rest)
        rest, _, headers = rest.partition("?")
        address, params = read_params(rest)
        return cls(scheme or "sip", user.partition(":")[0], *_read_address(address), params, headers)

    def __str__(self) -> str:
        scheme = f"{self.scheme}:" if self.scheme else ""
        at = "@" if self.user and self.host else ""
        headers = f"?{self.headers}" if self.headers else ""
        address = _write_address(self.host, self.port)
        return f"{scheme}{self.user}{at}{address}{write_params(self.params)}{headers}"


@dataclass
class NameAddr:
    """The value of From, To, Contact, Route and their like."""

    uri: Uri
    name: str = ""
    params: Params = field(default_factory=dict)

    @classmethod
    def parse(cls, text: str) -> Self:
        text = text.strip()
        quoted = _QUOTED.match(text)
        bracket = text.find("<", quoted.end() if quoted else 0)
        if bracket < 0 or (not quoted and _BARE_URI.match(text, 0, bracket)):
            # Without brackets the parameters are the header's, not the URI's (RFC 3261 section 20.10).
            address, params = read_params(text[quoted.end() :] if quoted else text)
            return cls(Uri.parse(address), unquote(quoted[0]) if quoted else "", params)
        address, _, rest = text[bracket + 1 :].partition(">")
        return cls(Uri.parse(address), unquote(text[:bracket].strip()), read_params(rest)[1])

    @property
    def tag(self) -> str:
        return self.params.get("tag") or ""

    @property
    def is_focus(self) -> bool:
        """Of a Contact (RFC 4579 section 3.2). Some bridges put the tag inside the brackets."""
        return "isfocus" in self.params or "isfocus" in self.uri.params

    def __str__(self) -> str:
        name = f"{quote(self.name)} " if self.name else ""
        return f"{name}<{self.uri}>{write_params(self.params)}"


@dataclass
class Via:
    transport: str
    """In upper case."""
    host: str
    port: int | None = None
    params: Params = field(default_factory=dict)

    @classmethod
    def parse(cls, text: str) -> Self:
        sent, params = read_params(text)
        match = _VIA.fullmatch(sent)
        return cls(match[1].upper(), *_read_address(match[2]), params) if match else cls("", "", None, params)

    @property
    def branch(self) -> str:
        return self.params.get("branch") or ""

    def __str__(self) -> str:
        return f"SIP/2.0/{self.transport} {_write_address(self.host, self.port)}{write_params(self.params)}"


def _read_address(text: str) -> tuple[str, int | None]:
    if text.startswith("["):
        host, _, rest = text[1:].partition("]")
        port = rest.partition(":")[2]
    elif text.count(":") > 1:
        host, port = text, ""
    else:
        host, _, port = text.partition(":")
    valid = _PORT.fullmatch(port := port.strip()) and 0 < int(port) < 65536
    return host.strip(), int(port) if valid else None


def _write_address(host: str, port: int | None) -> str:
    return (f"[{host}]" if ":" in host else host) + (f":{port}" if port else "")
