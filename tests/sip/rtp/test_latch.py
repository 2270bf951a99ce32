"""Whose audio is heard, and where ours goes."""

import pytest

from keypulse.sip.rtp.latch import QUIET, Latch, Remote

PRIVATE, PUBLIC, PROXY, THIRD = "192.168.1.20", "198.51.100.7", "198.51.100.1", "203.0.113.9"


class Call:
    def __init__(self, host, port=4000, **options):
        self.latch, self.now, self.heard_at, self.ssrc = Latch(), 100.0, 0.0, None
        self.describe(host, port, **options)

    def describe(self, host, port, **options):
        self.latch.aim(Remote(host, port, port + 1, [PROXY], **options), self.now)

    def hears(self, *source, ssrc=1, after=0.02):
        self.now += after
        known = source == self.latch.source
        if known or self.latch.admits(
            source, same_ssrc=ssrc == self.ssrc, heard_at=self.heard_at, now=self.now
        ):
            self.latch.source, self.heard_at, self.ssrc = source, self.now, ssrc
            return True
        return False


@pytest.mark.parametrize(
    ("host", "options", "source", "targets"),
    [
        (PUBLIC, {}, (PUBLIC, 4000), [(PUBLIC, 4000)]),
        (PRIVATE, {}, (PRIVATE, 5000), [(PRIVATE, 4000)]),
        (PRIVATE, {}, ("192.168.7.1", 4000), [(PRIVATE, 4000)]),
        (PUBLIC, {}, (PUBLIC, 5000), [(PUBLIC, 4000), (PUBLIC, 5000)]),
        (PRIVATE, {"behind_nat": True}, (PRIVATE, 5000), [(PRIVATE, 4000), (PRIVATE, 5000)]),
        (PRIVATE, {}, (PROXY, 5000), [(PROXY, 5000)]),
        (PRIVATE, {}, (PUBLIC, 4000), [(PUBLIC, 4000)]),
        (PRIVATE, {}, ("10.0.0.1", 5000), [("10.0.0.1", 5000)]),
    ],
    ids=[
        "symmetric",
        "asymmetric",
        "two interfaces",
        "STUN",
        "inner NAT",
        "NAT",
        "port kept",
        "NAT before a proxy",
    ],
)
def test_a_far_end_is_heard_and_answered(host, options, source, targets):
    call = Call(host, **options)
    assert (call.hears(*source), call.latch.targets) == (True, targets)


@pytest.mark.parametrize(("host", "third"), [(PUBLIC, THIRD), (PRIVATE, "192.168.1.66")])
def test_a_third_host_is_not_heard_even_first(host, third):
    call = Call(host)
    assert (call.hears(third, 5000), call.latch.targets) == (False, [(host, 4000)])


@pytest.mark.parametrize("source", [(PRIVATE, 4000), (PRIVATE, 5000), (PROXY, 5000)])
@pytest.mark.parametrize("pause", [0.02, 60])
def test_no_equal_takes_a_stream_whether_its_sender_talks_or_is_muted(source, pause):
    call = Call(PRIVATE)
    assert call.hears(*source, after=5)
    targets = call.latch.targets
    for host in (source[0], THIRD):
        assert not call.hears(host, 6000, ssrc=2, after=pause)
    assert call.latch.targets == targets


def test_one_who_got_in_first_loses_the_stream_at_the_callers_first_packet():
    call = Call(PRIVATE)
    assert call.hears(THIRD, 6000, ssrc=2)
    assert call.hears(PROXY, 5000)
    assert (call.hears(THIRD, 6000, ssrc=2), call.latch.targets) == (False, [(PROXY, 5000)])


def test_a_nats_new_binding_is_followed_once_the_old_is_quiet():
    call = Call(PRIVATE)
    assert call.hears(PROXY, 5000, after=5)
    assert not call.hears(PROXY, 5002)
    assert (call.hears(PROXY, 5002, after=QUIET), call.latch.targets) == (True, [(PROXY, 5002)])


def test_a_new_socket_behind_a_nat_is_followed_after_a_new_offer():
    call = Call(PRIVATE)
    assert call.hears(PROXY, 5000, after=5)
    call.describe(PRIVATE, 4000)
    assert call.hears(PROXY, 5002, ssrc=2, after=QUIET)


@pytest.mark.parametrize(("host", "old", "new"), [(PUBLIC, 4000, 4002), (PRIVATE, 5000, 5002)])
def test_an_old_source_is_sent_nothing_and_is_heard_only_until_the_new_one_begins(host, old, new):
    call, outside = Call(host), PUBLIC if host == PUBLIC else PROXY
    assert call.hears(outside, old)
    call.describe(host, 4002)
    assert (call.hears(outside, old), call.latch.targets) == (True, [(host, 4002)])
    assert call.hears(outside, new, ssrc=2)
    assert (call.hears(outside, old, after=60), call.latch.targets) == (False, [(outside, new)])
    call.describe(host, 4000)
    assert (call.hears(outside, old), call.latch.targets) == (True, [(outside, old)])


def test_nobody_is_heard_while_nobody_is_described():
    call = Call(PRIVATE)
    assert call.hears(PRIVATE, 4000)
    call.describe(PRIVATE, 0)
    assert (call.hears(PRIVATE, 4000), call.hears(THIRD, 4000), call.latch.targets) == (False, False, [])


def test_a_stranger_cannot_aim_audio_at_a_host_that_has_not_spoken():
    call = Call(THIRD, trusted=False)
    assert (call.latch.targets, call.latch.reports_to) == ([], None)
    assert (call.hears(PROXY, 5000), call.latch.targets, call.latch.reports_to) == (
        True,
        [(PROXY, 5000)],
        None,
    )
    assert (call.hears(THIRD, 4000), call.latch.targets) == (True, [(THIRD, 4000)])
    assert Call(PROXY, trusted=False).latch.targets == [(PROXY, 4000)]
