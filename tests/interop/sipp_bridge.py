"""SIPp as a conference application, and as a focus.

Each of the gateway's INVITEs, SUBSCRIBEs and REFERs has a Call-ID of its own, so one scenario branches on the
request that starts it. The state that it reports has a gap, which only a refresh can fill.
"""

from tests.interop import sipp
from tests.interop import sipp_scenarios as scenarios
from tests.interop.sipp_scenarios import _COPIED, _OK, _VIA, _keep, _label, _request, _scenario, _send

CALLER = "sip:+19195550100@example.test"
_FOCUS = "Contact: <sip:room@[local_ip]:[local_port];transport=[transport]>;isfocus"


def application(bridge):
    moved = _response(302, contact=f"Contact: <{bridge}>")
    return sipp._run(
        _scenario('<recv request="INVITE"/>', _send(moved), '<recv request="ACK"/>'), "udp", {}, None
    )


def bridge(transport):
    return sipp._run(_conference(), transport, {}, "echo")


def focus(address):
    """Calls `address` for the caller."""
    uri, from_ = "urn:service:sos", f"<{CALLER}>"
    invite, files = sipp._invite(uri, from_, (), (), "echo")
    scenario = scenarios.caller(invite.replace(scenarios._CONTACT, _FOCUS), uri, from_, False)
    files["conference"] = _conference().encode()
    return sipp._run(scenario, address[0], files, "echo", *sipp._toward(address), "-oocsf", "conference")


def _conference():
    kept = _keep("From", "from") + _keep("To", "to")
    wanted = (
        '<ereg regexp="^ *conference" search_in="hdr" header="Event:" check_it="true" assign_to="event"/>'
    )
    answer = _response(200, "Content-Type: application/sdp", body=scenarios.SDP.format(port="[media_port]"))
    renewed = _OK.replace("Content-Length", f"{_FOCUS}\nExpires: 600\nContent-Length")
    return _scenario(
        '<recv request="SUBSCRIBE" optional="true" rrs="true" next="state">',
        f"<action>{kept}{wanted}</action></recv>",
        f'<recv request="REFER" optional="true" rrs="true" next="refer"><action>{kept}</action></recv>',
        '<recv request="INVITE"/>',
        _send(answer),
        '<recv request="ACK"/><recv request="BYE"/>',
        _send(_OK, 'next="end"'),
        _label("refer"),
        _send(_response(202)),
        *_progress(1, "100 Trying"),
        *_progress(2, "180 Ringing"),
        *_progress(3, "200 OK", "terminated;reason=noresource"),
        '<nop next="end"/>',
        _label("state"),
        _send(_response(200, "Expires: 600")),
        *_state(1, "full"),
        *_state(3, "partial"),
        f'<recv request="SUBSCRIBE"><action>{wanted}</action></recv>',
        _send(renewed),
        *_state(4, "full"),
        '<recv request="SUBSCRIBE"/>',
        _send(renewed.replace("600", "0")),
        _label("end"),
        '<nop/><Reference variables="event"/>',
    )


def _response(status, *lines, body="", contact=_FOCUS):
    copied = _COPIED.replace("[last_To:]", "[last_To:];tag=[pid]").rstrip()
    return "\n".join([f"SIP/2.0 {status} SIPp", copied, contact, *lines, "Content-Length: [len]", "", body])


def _progress(number, status, standing="active;expires=60"):
    return _notify(number, "refer", standing, "message/sipfrag", f"SIP/2.0 {status}")


def _state(version, state):
    root = f'xmlns="urn:ietf:params:xml:ns:conference-info" entity="sip:room@example.test" state="{state}"'
    user = f'<user entity="{CALLER}"><endpoint entity="{CALLER}"><status>connected</status></endpoint></user>'
    body = f'<conference-info {root} version="{version}"><users>{user}</users></conference-info>'
    return _notify(version, "conference", "active;expires=600", "application/conference-info+xml", body)


def _notify(number, event, standing, kind, body):
    head = _request("NOTIFY [next_url]", f"{_VIA}[branch]", "[$to];tag=[pid]", "[$from]", f"{number} NOTIFY")
    lines = [_FOCUS, f"Event: {event}", f"Subscription-State: {standing}", f"Content-Type: {kind}"]
    message = head.replace("Content-Length: 0", "\n".join([*lines, "Content-Length: [len]", "", body]))
    return [_send(message, 'retrans="500"'), '<recv response="200"/>']
