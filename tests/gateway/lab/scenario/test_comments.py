"""What YAML would change in a value without a word is kept, refused or warned of."""

import pytest

from keypulse.gateway.base.settings import UserError
from keypulse.gateway.lab.scenario.script import library, load
from tests.e2e.live import keypulse

HEAD = "phones: [caller]\nsteps:\n  - caller calls\n"


def script(folder, text):
    (path := folder / "mine.yaml").write_text(text)
    return load(path)


def refusal(folder, text):
    with pytest.raises(UserError) as caught:
        script(folder, text)
    return str(caught.value).removeprefix(f"{folder}/mine.yaml:")


@pytest.mark.parametrize(
    ("step", "line", "words"),
    [
        ("county sees: Apt #4", 4, 'as in "Apt #4"'),
        ("county sees: Apt # 4", 4, 'as in "Apt # 4"'),
        ("county sees: Apt  #4", 4, 'as in "Apt  #4"'),
        ("county sees: Apt  # 4B", 4, "'# 4B' would be lost"),
        ("county sees: Apt\t#4", 4, "'#4' would be lost"),
        ("county sees: Apt\xa0#4", 4, "'#4' would be lost"),
        ("county sees: Apt # B", 4, "'# B' would be lost"),
        ("county sees: Apt #rear", 4, "'#rear' would be lost"),
        ("county sees: Apt # 4, Millpond", 4, "'# 4, Millpond' would be lost"),
        ("county sees: Apt #4  # the caller's own", 4, "would be lost"),
        ("county sees: Apt #", 4, "'#' would be lost"),
        ("county sees: “Apt #4”", 4, 'as in "Apt #4"'),
        ("county sees: #4B", 4, 'as in "#4B"'),
        ("county sees: 12 Alder St,\n      Apt #4", 4, "'#4' would be lost"),
        ("county sees:\n      - Alder\n      - Apt #4", 6, "'#4' would be lost"),
        ("county sees:\n      - Alder\n      - #4", 6, "'#4' would be lost"),
        ("county sees: [Alder, Apt #4]", 4, "'#4]' would be lost"),
        ("county sees: [Alder, Apt # rear]\n  - county answers", 4, "'# rear]' would be lost"),
        ("county sees: [Apt #4,\n      Alder]", 4, "'#4,' would be lost"),
        ("county sees: [Apt #4\n      , Alder]", 4, "'#4' would be lost"),
        ("county sees: [Alder, #4,\n      Millpond]", 4, "'#4,' would be lost"),
        ("county sees: {text: Apt #4}", 4, "'#4}' would be lost"),
        ("county dials: 12 #", 4, 'as in "12 #"'),
        ("county dials: 12  # 34", 4, "'# 34' would be lost"),
        ("county dials: 12 #  # and the hash ends it", 4, "would be lost"),
        ("county dials: 12 # # and the hash ends it", 4, 'as in "12 #"'),
        ("county sees: Apt  # 4  # the caller's own", 4, 'as in "Apt  # 4"'),
        ("county dials: #", 4, 'as in "#"'),
        ("county dials: #21", 4, "starts with #"),
        ("county dials: #21  # poison control", 4, "would be lost"),
        ("caller types: room #4", 4, 'as in "room #4"'),
        ("county reads: room #4", 4, 'as in "room #4"'),
        ("caller texts: room #4", 4, 'as in "room #4"'),
        ("caller moves:\n      RD: Alder\n      LOC: Apt #4", 6, 'as in "Apt #4"'),
        ("caller moves: {RD: Alder, LOC: Apt #4}", 4, "'#4}' would be lost"),
        ("caller gets: 200\n    headers:\n      Subject: drill #2", 6, 'as in "drill #2"'),
        ("gateway records:\n      warning: trunk #2", 5, 'as in "trunk #2"'),
    ],
)
def test_a_value_that_would_lose_its_end_is_refused_with_its_line(tmp_path, step, line, words):
    said = refusal(tmp_path, f"{HEAD}  - {step}\n")
    assert said.startswith(f"{line}: ")
    assert words in said
    assert "quotes" in said


@pytest.mark.parametrize("option", ["display_name: Store #12", "location:\n      UNIT: Apt #12"])
def test_so_is_a_phones(tmp_path, option):
    said = refusal(tmp_path, f"phones:\n  caller:\n    {option}\nsteps: [caller calls]\n")
    assert said.startswith(f"{3 + option.count(chr(10))}: ")
    assert "'#12' would be lost" in said


@pytest.mark.parametrize(
    ("step", "read"),
    [
        ('county sees: "Apt #4" #4', "county sees: Apt #4"),
        ("county sees: Apt#4", "county sees: Apt#4"),
        ("county sees: |\n      Apt #4", "county sees: Apt #4"),
        ("county sees: Alder  # a street, #1 on the map", "county sees: Alder"),
        ("county sees: Alder\t# the street", "county sees: Alder"),
        ("county sees: [Alder, Millpond] #both", "county sees: [Alder, Millpond]"),
        ("county sees: [Alder, # 12 is the house\n      Millpond]", "county sees: [Alder, Millpond]"),
        ("county sees: #both\n      - Alder", "county sees: [Alder]"),
        ("county answers #4", "county answers"),
        ("county answers: #4th ring", "county answers"),
        ("county receives: #1st call", "county receives"),
        ("county receives: KP 40 0009110123 STP # 123", "county receives: KP 40 0009110123 STP"),
        ("county receives:\n      trunk: t1:1 #first", "county receives: {trunk: t1:1}"),
        ("county dials: *21 #poison", "county dials: *21"),
        ("county dials: 555-0123#  # 3 digits and 4", "county dials: 555-0123#"),
        ("county hears: caller #1", "county hears: caller"),
        ("caller gets: 200 #OK", "caller gets: 200"),
        ("caller calls:\n      media: text #RTT", "caller calls: {media: text}"),
        ("caller moves:\n      lat: 35 #N\n      lon: -78 #W", "caller moves: {lat: 35, lon: -78}"),
        (
            "county sees: [007, no, 1e3, 12:30, 1.50, ~, null]",
            "county sees: [007, no, 1e3, 12:30, 1.50, ~, null]",
        ),
    ],
)
def test_a_comment_is_a_comment_and_text_stays_as_written(tmp_path, step, read):
    loaded = script(tmp_path, f"{HEAD}  - {step}\n")
    assert (loaded.steps[-1].text, loaded.warnings) == (read, ())


async def test_one_that_could_be_either_runs_with_a_warning(tmp_path):
    settings = (
        "gateway:\n  groups.county.psap_name: Station #4\n  groups.county.hunt: most-idle  # not in turn\n"
    )
    steps = "  - caller types: press # to go on\n  - county sees: Alder  # 12 is the house\n"
    (path := tmp_path / "mine.yaml").write_text(settings + HEAD + steps)
    status, output = await keypulse("scenario", "--check", path)
    assert status == 0
    assert [line.removeprefix(str(path)).partition(";")[0] for line in output.splitlines()] == [
        ":2: warning: '#4' is read as a comment",
        ":7: warning: '# to go on' is read as a comment",
        ":8: warning: '# 12 is the house' is read as a comment",
        ": 3 steps, no mistakes",
    ]


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("caller types: help\n      - county answers", "4: the step below is indented too far"),
        ("caller moves: {HNO: 12, hno: 14}", "4: location: HNO is given twice"),
        ("caller moves: {HNO: 12, HNO: 14}", "4: 'HNO' is already on line 4"),
        ("caller moves: {HNO: 1,200}", "4: location: '200' is not part of a location"),
    ],
)
def test_nothing_else_is_lost_either(tmp_path, step, message):
    assert refusal(tmp_path, f"{HEAD}  - {step}\n").startswith(message)


def test_the_library_has_no_doubtful_comment():
    assert [each for path in library().values() for each in load(path).warnings] == []
