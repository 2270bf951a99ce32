"""A conference's state, from full and partial documents."""

import pytest

from keypulse.sip.content.roster import MOST_USERS, Presence, Reading, Roster, identity

CALLER, FIRE = "sip:+19195550100@example.test", "sip:fire@example.test"


def user(uri, status="connected", state="full", endpoint=None):
    inner = f"<status>{status}</status>" if status else ""
    return (
        f'<user entity="{uri}" state="{state}"><endpoint entity="{endpoint or uri}">{inner}</endpoint></user>'
    )


def document(version, *users, state="partial", listing=""):
    head = f'xmlns="urn:ietf:params:xml:ns:conference-info" version="{version}" state="{state}"'
    return f"<conference-info {head}><users {listing}>{''.join(users)}</users></conference-info>".encode()


@pytest.fixture
def roster():
    roster = Roster()
    assert roster.read(document(4, user(CALLER), user(FIRE, "alerting"), state="full")) is Reading.TAKEN
    return roster


def presences(roster):
    return [roster.presence([identity(each)]) for each in (CALLER, FIRE)]


@pytest.mark.parametrize(
    ("news", "caller", "fire"),
    [
        (document(5, user(FIRE)), "CONNECTED", "CONNECTED"),
        (document(5, user(CALLER, "on-hold")), "CONNECTED", "RINGING"),
        (document(5, user(CALLER, "disconnected")), "GONE", "RINGING"),
        (document(5, user(CALLER, state="deleted")), "GONE", "RINGING"),
        (document(5, user(CALLER, "")), "LISTED", "RINGING"),
        (
            document(5, user(CALLER, "disconnected", "partial", "sip:other@example.test")),
            "CONNECTED",
            "RINGING",
        ),
        (document(5, user(FIRE), listing='state="full"'), "GONE", "CONNECTED"),
        (document(9, user(FIRE), state="full"), "GONE", "CONNECTED"),
        (document(4, user(FIRE), state="full"), "GONE", "CONNECTED"),
        (
            document(5, user("sip:x@a.test", endpoint="tel:+1-919-555-0100"), state="full"),
            "CONNECTED",
            "GONE",
        ),
    ],
)
def test_a_document_changes_what_it_names(roster, news, caller, fire):
    assert roster.read(news) is Reading.TAKEN
    assert presences(roster) == [Presence[caller], Presence[fire]]


@pytest.mark.parametrize(
    ("news", "reading"),
    [
        (document(6, user(CALLER, "disconnected")), Reading.GAP),
        (document(4, user(CALLER, "disconnected")), Reading.STALE),
        (document(3, state="full"), Reading.STALE),
        (document(5, user(FIRE), user(CALLER), state="full")[:-150], Reading.UNREADABLE),
        (document("five", state="full"), Reading.UNREADABLE),
        (document(5, *(user(f"sip:{n}@a.test") for n in range(MOST_USERS))), Reading.UNREADABLE),
        (b'<presence version="5"/>', Reading.UNREADABLE),
        (b"\xff\x00", Reading.UNREADABLE),
    ],
)
def test_a_document_that_cannot_be_taken_whole_changes_nothing(roster, news, reading):
    assert roster.read(news) is reading
    assert presences(roster) == [Presence.CONNECTED, Presence.RINGING]


def test_a_partial_document_needs_a_full_one_before_it():
    assert Roster().read(document(1, user(FIRE))) is Reading.GAP
