INVITE urn:service:sos SIP/2.0
Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK-sector;rport
Max-Forwards: 70
From: "Test Caller" <sip:+19195550186@carrier.example;user=phone>;tag=sector
To: <urn:service:sos>
Call-ID: sector@carrier.example
CSeq: 1 INVITE
Contact: <sip:+19195550186@127.0.0.1:5070>
P-Asserted-Identity: "Test Caller" <tel:+19195550186>
P-Charge-Info: <tel:+19192110113>
Content-Type: application/sdp
Content-Length: 110

v=0
o=- 1 1 IN IP4 127.0.0.1
s=-
c=IN IP4 127.0.0.1
t=0 0
m=audio 40000 RTP/AVP 0
a=rtpmap:0 PCMU/8000
