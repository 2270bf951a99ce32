"""A mistake in a file is found before anything starts, and names its line."""

import pytest

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.lab.scenario.script import library, load

STEPS = "steps:\n  - county has no call\n"


def mistake(folder, text):
    (path := folder / "mine.yaml").write_text(text)
    with pytest.raises(UserError) as caught:
        load(path)
    return str(caught.value).replace(f"{path}:", "")


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("caller cals", "4: caller has no step 'cals'; did you mean 'calls'?"),
        ("conty answers", "4: there is no party 'conty'; did you mean 'county'?"),
        ("bob calls", "4: there is no party 'bob'; add it to the phones"),
        ("caller", "4: say what caller does; use one of: "),
        ("county dials *11", "4: a colon and a space go before the value: `county dials: *11`"),
        ("county dials: #1234", "4: the line has a value that starts with #"),
        ("county dials: 12e", "4: keys: '12e' is not keys of a telephone"),
        ("county receives: KP 40 abc", "4: spill: 'KP 40 abc' is not a spill"),
        ("county receives:\n      withn: 3", "5: 'receives' has no option 'withn'; did you mean 'within'?"),
        ("county receives: KP 0 ST\n    within: soon", "5: within: must be a valid number"),
        ("county sees", "4: 'sees' needs a value: the text"),
        ("county answers: now", "4: 'answers' takes no value"),
        ("caller hears: t1", "4: sound: t1 is never on a call"),
        ("caller gets: 20", "4: status: must be greater than or equal to 100"),
        ("caller moves:\n      lat: 95\n      lon: 0", "5: location: lat must be a number from -90 to 90"),
        ("county does not see: “Alder”", "4: text: has curly quotes"),
        ("caller calls: {language: es_MX}", "4: language: 'es_MX' is not a language tag"),
        ("gateway shows: t9:1", "4: this step cannot be about 't9:1'"),
        ("gateway reloads: {sip.domain: a}", "4: settings: 'sip.domain' is not reloaded"),
        ("caller plays: absent.wav", "4: file: there is no file"),
        ("county answers\n   - county flashes", "4: the step below is indented too far"),
        ("county sees: [open", "4: while parsing a flow sequence"),
        ("county sees: " + "[" * 500, "4: it is nested too deeply"),
        ("county sees: &a text", "4: anchors are not used here"),
        ("county sees: !!python/name:os.getcwd", "4: tags are not used here"),
    ],
)
def test_a_wrong_step(tmp_path, step, message):
    assert mistake(tmp_path, f"phones: [caller]\n{STEPS}  - {step}\n").startswith(message)


@pytest.mark.parametrize(
    ("head", "message"),
    [
        ("phone: [caller]", "1: 'phone' is not a section; did you mean 'phones'?"),
        ("phones:\n  caller:\n    numbr: 3", "3: 'phone' has no option 'numbr'; did you mean 'number'?"),
        ("phones:\n  caller:\n  caller:", "3: 'caller' is already on line 2"),
        ("phones:\n\tcaller:", "2: the line is indented with a tab"),
        ("phones: [county]", "1: county is a trunk group"),
        ("psaps:\n  county:\n    wnk: no", "3: behaviour: 'wnk' is not a setting; did you mean 'wink'?"),
        ("tandems:\n  north:\n    trunks: sharde", "3: tandems.north.trunks: must be 'dedicated' or"),
        ("gateway:\n  groups:\n    county:\n      format: emf21", "4: groups.county.format: must be 'npd8'"),
        ("phones: [poison]\ngateway:\n  transfer.codes:\n    *21: sip:poisn", "4: transfer.codes."),
        ("```yaml", "1: the line is a Markdown fence"),
        ("patience: 0", "1: patience: must be"),
    ],
)
def test_a_wrong_set_up(tmp_path, head, message):
    assert mistake(tmp_path, f"{head}\n{STEPS}").startswith(message)


def test_every_wrong_step_is_named_at_once(tmp_path):
    lines = mistake(
        tmp_path, "steps:\n  - county sings\n  - county answers\n  - county dances\n"
    ).splitlines()
    assert [line.partition(":")[0] for line in lines] == ["2", "4"]


def test_an_empty_file_points_to_an_example(tmp_path):
    assert "--show call" in mistake(tmp_path, "")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_like_a_clean_one(tmp_path, encoding):
    clean = library()["transfer"]
    (saved := tmp_path / "saved.yaml").write_text(clean.read_text(), encoding, newline="\r\n")
    steps, expected = ([(step.line, step.text) for step in load(path).steps] for path in (saved, clean))
    assert steps == expected
