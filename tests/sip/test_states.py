"""The bodies of the three states, in both shapes."""

import pytest

from keypulse.sip.element import ElementState, Package, Queue, State, body

DOMAIN = "lpg.example.net"
PARTIAL = Queue("county", ElementState(State.SERVICE_DISRUPTION, "why"), calls=1, places=2)


def test_each_body_in_each_shape():
    element = {"state": "ServiceDisruption", "reason": "why"}
    queue = {"queueUri": f"sip:county@{DOMAIN}", "queueLength": 1, "queueMaxLength": 2, "state": "Active"}
    service = {
        "service": {"name": "PSAP", "domain": DOMAIN, "serviceId": DOMAIN},
        "serviceState": {"state": "Partial", "reason": "why"},
    }
    nested = [{"elementState": {"elementDomain": DOMAIN, **element}}, service, {"queueState": queue}]
    assert [body(each, PARTIAL, DOMAIN, "nested") for each in Package] == nested
    flat = [{"elementId": DOMAIN, **element}, service, queue]
    assert [body(each, PARTIAL, DOMAIN, "flat") for each in Package] == flat


@pytest.mark.parametrize(
    ("state", "calls", "service", "nested", "flat"),
    [
        (State.NORMAL, 1, "Normal", "Active", "Active"),
        (State.OVERLOADED, 0, "Overloaded", "Full", "Inactive"),
        (State.SERVICE_DISRUPTION, 2, "Partial", "Full", "Inactive"),
        (State.SCHEDULED_MAINTENANCE, 0, "ScheduledMaintenanceDown", "Disabled", "Disabled"),
        (State.GOING_DOWN, 2, "GoingDown", "Disabled", "Disabled"),
        (State.DOWN, 0, "Down", "Inactive", "Inactive"),
    ],
)
def test_what_each_state_is_called(state, calls, service, nested, flat):
    queue = Queue(state=ElementState(state), calls=calls, places=2)
    assert body(Package.SERVICE, queue, DOMAIN, "nested")["serviceState"]["state"] == service
    assert body(Package.QUEUE, queue, DOMAIN, "nested")["queueState"]["state"] == nested
    assert body(Package.QUEUE, queue, DOMAIN, "flat")["state"] == flat
