"""The XML that `tests.interop.sipp` gives to SIPp."""

_REFUSALS = (400, 403, 404, 408, 480, 482, 483, 484, 486, 487, 488, 500, 502, 503, 504, 513, 600, 603)

SDP = """v=0
o=sipp 1 1 IN IP4 127.0.0.1
s=-
c=IN IP4 127.0.0.1
t=0 0
m=audio {port} RTP/AVP 0
a=rtpmap:0 PCMU/8000"""

_VIA = "Via: SIP/2.0/[transport] [local_ip]:[local_port];branch="
_INVITE_VIA = f"{_VIA}z9hG4bK-[pid]-[call_number]"
_CONTACT = "Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>"
_PLAY = '<action><exec rtp_stream="tone,-1,0"/></action>'

INVITE = f"""INVITE {{uri}} SIP/2.0
{_INVITE_VIA}
From: {{from_}};tag=[pid]-[call_number]
To: <{{uri}}>
Call-ID: [call_id]
CSeq: 1 INVITE
{_CONTACT}
Max-Forwards: 70
[file name="headers"]
Content-Length: [len]

{{body}}"""


def caller(invite, uri, from_, plays, talk=None, after=()):
    """With `after`, the second field of a call's line picks how long it waits, or with 0 that it stays."""
    from_ = f"{from_};tag=[pid]-[call_number]"

    def request(method, cseq, target="[next_url]", via=f"{_VIA}[branch]", to="[$to]"):
        return _request(f"{method} {target}", via, from_, to, f"{cseq} {method}")

    answered = f'<recv response="200" rrs="true" next="answered"><action>{_keep("To", "to")}</action></recv>'
    crossed = '<ereg regexp="INVITE" search_in="hdr" header="CSeq:" assign_to="crossed"/>'
    steps = [_choose(len(after))]
    steps += [f'<nop test="kind{kind}" next="call{kind}"/>' for kind in range(1, len(after) + 1)]
    for kind, seconds in enumerate([None, *after]):
        # A CANCEL must wait for a provisional response.
        steps += [
            _label(f"call{kind}"),
            _send(invite, 'retrans="500"'),
            *_refusals(),
            '<recv response="100"/>',
        ]
        steps += [_label(f"wait{kind}"), *_progress(f"wait{kind}", _timeout(seconds, "cancel"))]
        steps += ['<recv request="MESSAGE" optional="true" next="cancel"/>', *_refusals(), answered]
    steps += [
        _label("cancel"),
        _send(request("CANCEL", 1, uri, _INVITE_VIA, f"<{uri}>")),
        _label("cancelling"),
        *_progress("cancelling"),
        '<recv response="200" optional="true" rrs="true" test="crossed" next="too_late">',
        f"<action>{crossed}{_keep('To', 'to')}</action></recv>",
        *_refusals(),
        '<recv response="699"/>',  # A run of optional messages has to end with one that is not.
        _label("refused"),
        _send(_request(f"ACK {uri}", _INVITE_VIA, from_, "[$to]", "1 ACK"), 'next="end"'),
        _label("too_late"),
        _send(request("ACK", 1), 'next="bye"'),
        _label("answered"),
        _send(request("ACK", 1), action=_PLAY * plays),
    ]
    return _scenario(*steps, *_talk(request("BYE", 2), talk))


def target(sdp, status, ring, password, plays):
    kept = _keep("From", "from") + _keep("To", "to") + _keep("Via", "via") + _keep("CSeq", "cseq")

    def response(status, *lines, body=""):
        head = ["Via: [$via]", "From: [$from]", "To: [$to];tag=[pid]", "Call-ID: [call_id]", "CSeq: [$cseq]"]
        return "\n".join(
            [f"SIP/2.0 {status} SIPp", *head, _CONTACT, *lines, "Content-Length: [len]", "", body]
        )

    invite = '<recv request="INVITE" rrs="true"><action>' + kept + "{}</action></recv>"
    steps = [invite.format("")]
    if password:
        steps += [
            _send(response(401, 'WWW-Authenticate: Digest realm="example.test", nonce="5f2a", qop="auth"')),
            '<recv request="ACK"/>',
            invite.format(f'<verifyauth assign_to="proven" username="keypulse" password="{password}"/>'),
            '<nop test="proven" next="ring"/>',
            _send(response(403), 'next="refused"'),
        ]
    steps += [_label("ring"), _send(response(180))]
    if ring:
        steps += ['<recv request="MESSAGE" optional="true" next="answer"/>', '<recv request="CANCEL"/>']
        steps += [_send(_OK), _send(response(487), 'next="refused"')]
    final = response(200, "Content-Type: application/sdp", body=sdp) if status == 200 else response(status)
    steps += [_label("answer"), _send(final, 'retrans="500"')]
    steps += [f'<recv request="ACK" next="talk">{_PLAY * plays}</recv>'] * (status == 200)
    steps += [_label("refused"), '<recv request="ACK" next="end"/>', _label("talk")]
    bye = _request("BYE [next_url]", f"{_VIA}[branch]", "[$to];tag=[pid]", "[$from]", "1 BYE")
    return _scenario(*steps, *_talk(bye))


def subscriber():
    uri, event = "sip:gateway@[remote_ip]:[remote_port]", "emergency-ElementState"
    from_ = "<sip:proxy@example.test>;tag=[pid]"
    subscribe = _request(f"SUBSCRIBE {uri}", f"{_VIA}[branch]", from_, f"<{uri}>", "1 SUBSCRIBE")
    subscribe = subscribe.replace("Max-Forwards", f"{_CONTACT}\nEvent: {event}\nExpires: 600\nMax-Forwards")
    demands = {"Event": event, "Content-Type": r"application/EmergencyCallData\.ElementState\+json"}
    checks = "".join(
        f'<ereg regexp="{form}" search_in="hdr" header="{name}:" check_it="true" assign_to="checked"/>'
        for name, form in demands.items()
    )
    last = '<ereg regexp="terminated" search_in="hdr" header="Subscription-State:" assign_to="last"/>'
    steps = [_send(subscribe, 'retrans="500"'), '<recv response="200"/>', _label("wait")]
    steps += [f'<recv request="NOTIFY" test="last" next="end"><action>{checks}{last}</action></recv>']
    return _scenario(*steps, _send(_OK, 'next="wait"'), _label("end"), _send(_OK))


_COPIED = "".join(f"[last_{name}:]\n" for name in ("Via", "From", "To", "Call-ID", "CSeq"))
_OK = f"SIP/2.0 200 OK\n{_COPIED}Content-Length: 0\n"


def _talk(bye, seconds=None):
    return [
        f'<recv request="BYE" optional="true" next="cleared" {_timeout(seconds, "bye")}/>',
        '<recv request="MESSAGE"/>',
        _label("bye"),
        _send(bye, 'retrans="500"'),
        '<recv request="BYE" optional="true" next="cleared"/>',
        '<recv response="200" next="end"/>',
        _label("cleared"),
        _send(_OK),
        _label("end"),
        "<nop/>",
    ]


def _choose(kinds):
    read = '<assignstr assign_to="text" value="[field1]"/><todouble assign_to="kind" variable="text"/>'
    tests = (
        f'<test assign_to="kind{kind}" variable="kind" compare="equal" value="{kind}"/>'
        for kind in range(1, kinds + 1)
    )
    return f"<nop><action>{read}{''.join(tests)}</action></nop>" if kinds else ""


def _progress(label, timeout=""):
    return [f'<recv response="{each}" optional="true" next="{label}" {timeout}/>' for each in (100, 180, 183)]


def _refusals():
    keep = f"<action>{_keep('To', 'to')}</action>"
    return [f'<recv response="{each}" optional="true" next="refused">{keep}</recv>' for each in _REFUSALS]


def _request(start, via, from_, to, cseq):
    headers = [via, f"From: {from_}", f"To: {to}", "Call-ID: [call_id]", f"CSeq: {cseq}", "Max-Forwards: 70"]
    return "\n".join([f"{start} SIP/2.0", *headers, "Content-Length: 0", ""])


def _keep(header, variable):
    where = f'search_in="hdr" start_line="true" header="{header}:"'
    return f'<ereg regexp="[^ ].*" {where} assign_to="{variable}"/>'


def _timeout(seconds, label):
    return "" if seconds is None else f'timeout="{max(round(seconds * 1000), 1)}" ontimeout="{label}"'


def _send(message, attributes="", action=""):
    return f"<send {attributes}><![CDATA[\n{message}\n]]>{action}</send>"


def _label(name):
    return f'<label id="{name}"/>'


def _scenario(*steps):
    return "\n".join(['<?xml version="1.0"?>', '<scenario name="keypulse">', *steps, "</scenario>"])
