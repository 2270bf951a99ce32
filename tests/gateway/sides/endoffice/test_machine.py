from hypothesis import given
from hypothesis import strategies as st

from keypulse.dsp.events import samples
from keypulse.dsp.tones import MF
from keypulse.gateway.sides.endoffice.formats import read
from keypulse.gateway.sides.endoffice.machine import Collected, IncomingMachine, State, Supervision
from keypulse.gateway.sides.endoffice.settings import OfficeSettings

SEIZE, DISCONNECT, LOST, WINK, ANI_REQUEST, ANSWER, RELEASE, ON_HOOK, OFF_HOOK, RINGBACK = Supervision


def settings(kind="cama", **changes):
    return OfficeSettings(format=kind, trunks=["t1:1"], npa="919", **changes)


def collecting(kind="cama", **changes):
    machine = IncomingMachine(settings(kind, **changes))
    machine.far_hook(0, True)
    assert machine.tick(samples(0.1)) == [SEIZE, WINK]
    return machine


def hear(machine, *symbols):
    outputs = [output for symbol in symbols for output in machine.tone(samples(1), symbol)]
    return [output for output in outputs if isinstance(output, Supervision | Collected)]


def test_a_hit_on_an_idle_trunk_gets_no_wink():
    machine = IncomingMachine(settings())
    assert machine.far_hook(0, True) + machine.far_hook(samples(0.05), False) + machine.tick(samples(9)) == []
    assert machine.state is State.IDLE


def test_a_hit_does_not_end_a_call_and_a_disconnect_does():
    machine = collecting()
    assert machine.far_hook(samples(1), False) + machine.far_hook(samples(1.29), True) == []
    assert machine.far_hook(samples(2), False) + machine.tick(samples(2.3)) == [DISCONNECT, RELEASE]


def test_a_new_seizure_is_seen_however_late_the_events_are_read():
    machine = collecting()
    machine.far_hook(samples(1), False)
    assert machine.far_hook(samples(2), True) + machine.tick(samples(2.1)) == [
        DISCONNECT,
        RELEASE,
        SEIZE,
        WINK,
    ]


def test_cama_asks_for_the_ani_even_when_no_address_comes():
    machine = collecting()
    assert machine.tick(samples(4.3)) == [ANI_REQUEST]
    assert machine.tick(samples(8.3)) == [Collected((), ())]


def test_noise_before_kp_is_dropped_and_a_lost_st_costs_one_field():
    outputs = hear(collecting("fgd"), "7", "KP", "0", "KP", "1", "ST")
    assert outputs == [WINK, Collected(("KP", "0"), ("KP", "1", "ST"))]


def test_the_acknowledgement_can_be_left_out():
    assert WINK not in hear(collecting("fgd", acknowledge=False), "KP", "ST", "KP", "ST")


def test_a_sender_that_never_stops_still_gets_its_call():
    machine = collecting()
    hear(machine, *"5" * 40)
    assert machine.state is State.OFFERED


steps = st.one_of(
    st.tuples(st.just("far_hook"), st.booleans()),
    st.tuples(st.just("tone"), st.sampled_from([*MF, "KP", "KP", "ST", "ST"])),
    st.tuples(st.just("alarm"), st.sampled_from([True, False, False])),
    st.tuples(st.sampled_from(["answer", "release", "tick"])),
)


@given(
    st.sampled_from(["cama", "fgd"]),
    st.lists(st.tuples(st.sampled_from([0, 0.06, 0.4, 9]), steps), min_size=20),
)
def test_no_order_of_events_strands_a_trunk_or_offers_a_call_twice(kind, script):
    machine, now, outputs = collecting(kind), samples(0.1), [SEIZE]
    for seconds, (name, *arguments) in [
        *script,
        (0, ("alarm", False)),
        (0, ("far_hook", False)),
        (1, ("tick",)),
    ]:
        now += samples(seconds)
        outputs += machine.answer() if name == "answer" else getattr(machine, name)(now, *arguments)
    assert (machine.state, machine.deadline) == (State.IDLE, None)
    seized = offered = False
    for output in outputs:
        if isinstance(output, Collected):
            caller = read(output.first, output.second, settings(kind)).caller
            assert seized
            assert not offered
            assert caller.callback or caller.warnings
            offered = True
        elif output in (SEIZE, RELEASE):
            assert seized == (output is RELEASE)
            seized, offered = output is SEIZE, False
    assert not seized
