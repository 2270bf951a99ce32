"""A wrong configuration names the file, the key and the fix."""

import pytest

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.service.config import load_config

GOOD = """
[spans.t1]
type = "loop"

[groups.county]
format = "emf20"
trunks = ["t1:1-12"]
pani = ["919-511-0000..0099"]

[routing]
default = "county"
"""
CITY = '[groups.city]\nformat = "emf10"\ntrunks = ["t1:13-24"]\n'


def saved(folder, content):
    path = folder / "keypulse.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def changed(old, new):
    assert old in GOOD
    return GOOD.replace(old, new)


@pytest.mark.parametrize(
    ("text", "key", "fix"),
    [
        (changed("format", "fromat"), "groups.county.fromat", "did you mean format?"),
        (changed("emf20", "emf30"), "groups.county.format", "'emf20'"),
        (changed('["t1:1-12"]', '"t1:1-12"'), "groups.county.trunks", "square brackets"),
        (changed('["t1:1-12"]', "[]"), "groups.county.trunks", "at least one"),
        (changed("t1:1-12", "t1:1-25"), "groups.county.trunks", "24"),
        (changed("t1:1-12", "t2:1"), "groups.county.trunks", "add [spans.t2], or use t1"),
        (changed("0000..0099", "0099..0000"), "groups.county.pani", "919-511-"),
        (changed("emf20", "npd8"), "groups.county", "npd"),
        (changed('"loop"', '"pri"'), "spans.t1", "'dahdi'"),
        (changed('"loop"', '"udp"'), "spans.t1.listen", "add it"),
        (changed('default = "county"', ""), "routing.default", "add it"),
        (changed('default = "county"', 'default = "city"'), "routing.default", "or use county"),
        (changed('default = "county"', 'default = "tandem:north/911"'), "routing.default", "[tandems.north]"),
        (GOOD + CITY.replace("13", "12"), "groups.city.trunks", "already in groups.county.trunks"),
        (GOOD + CITY + 'pani = ["919-511-0099"]', "groups.city.pani", "keep pools apart"),
        (GOOD + CITY + 'overflow = ["city"]', "groups.city.overflow", "city -> city is a loop"),
        (GOOD + '[sip]\nlisten = ["udp:0.0.0.0:5060"]', "sip.listen", "allow_any_source"),
        (GOOD + '[sip]\nlisten = ["127.0.0.1"]', "sip.listen", "udp:"),
        (GOOD + '[http]\nlisten = "0.0.0.0:8911"', "http", "token"),
        (GOOD + "[groups.county.timers]\nguard = -1", "groups.county.timers.guard", "must be"),
        (GOOD + '[transfer.codes]\n"*21" = "poison"', 'transfer.codes."*21"', "add [groups.poison]"),
        (
            GOOD + '[sip]\nrtp_ports = [20000, 20100]\n[recorders.a]\nuri = "sip:a"',
            "sip.rtp_ports",
            "at 10 ports",
        ),
        (GOOD + "[sips]", "sips", "did you mean sip?"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_fix(tmp_path, text, key, fix):
    path = saved(tmp_path, text)
    with pytest.raises(UserError) as error:
        load_config(path)
    lines = str(error.value).splitlines()
    assert any(line.startswith(f"{path}: {key}") and fix in line for line in lines), lines


@pytest.mark.parametrize(
    ("value", "hint"),
    [("emf20", r"\)$"), ("\u201cemf20\u201d", "left double quotation"), ('\xa0"emf20"', "no-break space")],
)
def test_a_syntax_error_names_its_line_and_any_lookalike_character(tmp_path, value, hint):
    with pytest.raises(UserError, match=rf"keypulse\.toml: is not valid TOML: .*line 6.*{hint}"):
        load_config(saved(tmp_path, changed('"emf20"', value)))


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_file_saved_on_windows_reads_like_a_clean_one(tmp_path, encoding, newline):
    text = GOOD + '[routing.zones.101]\ndestination = "county"\nname = "Cañon"\n'
    clean = load_config(saved(tmp_path, text))
    assert load_config(saved(tmp_path, text.replace("\n", newline).encode(encoding))) == clean


def test_listeners_default_to_loopback_and_paths_to_the_files_folder(tmp_path):
    config = load_config(saved(tmp_path, GOOD))
    addresses = [each.address for each in (*config.sip.listen, *config.ali.listen)] + [config.http.listen]
    assert {address.host for address in addresses} == {"127.0.0.1"}
    assert config.store.path == tmp_path / "keypulse.db"
