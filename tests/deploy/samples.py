"""The files in deploy/, moved to loopback and off the card, and otherwise as shipped."""

import ipaddress
import re
import secrets
import shutil

from tests import ROOT
from tests.peers import own_network
from tests.sip.certificates import Authority

DEPLOY = ROOT / "deploy"
SENDER = "127.0.0.1"
"""Every client on this host has this address unless it binds another. It is the PSAP's too."""


class Site:
    """A copy of one folder. It has a /24 of its own, so the ports stay as shipped and still do not clash."""

    def __init__(self, name, scratch):
        self.folder = shutil.copytree(DEPLOY / name, scratch / name)
        self._network = own_network()
        for number, path in enumerate(sorted(self.folder.iterdir())):
            path.write_text(self._moved(path.read_text(), path.stem, number))

    def host(self, number):
        """What stands for 192.0.2.NUMBER."""
        return f"{self._network}{number}"

    def _moved(self, text, name, number):
        for shipped, ours in {
            '"192.0.2.30"': f'"{SENDER}"',
            "198.51.100.0/24": f"{SENDER}/32",
            "198.51.100.7": SENDER,
            "203.0.113.": self._network,
            "192.0.2.": self._network,
            "127.0.0.1:8911": f"{self.host(100 + number)}:8911",
            "127.0.0.1:2223": f"{self.host(99)}:2223",
            "/var/lib/keypulse/keypulse.db": f"{name}.db",
            "/etc/kamailio": str(self.folder),
            'type = "dahdi"': 'type = "loop"\npsap = { audio = "tone", tone = 1100, answer_after = 0 }',
        }.items():
            text = text.replace(shipped, ours)
        assert all(ipaddress.ip_address(each).is_loopback for each in re.findall(r"\d+(?:\.\d+){3}", text))
        return text


def add_secrets(folder, address):
    """The four files that deploy/site asks for. Returns the ESInet's authority."""
    authority = Authority(folder, "esinet-ca")
    authority.issue("gateway", f"IP:{address}")
    (folder / "token").write_text(secrets.token_hex(16) + "\n")
    return authority
