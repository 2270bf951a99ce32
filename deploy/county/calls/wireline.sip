INVITE urn:service:sos SIP/2.0
Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK-wireline;rport
Max-Forwards: 70
From: "Tern Lake Chemical" <sip:+19195550150@carrier.example;user=phone>;tag=wireline
To: <urn:service:sos>
Call-ID: wireline@carrier.example
CSeq: 1 INVITE
Contact: <sip:+19195550150@127.0.0.1:5070>
P-Asserted-Identity: "Tern Lake Chemical" <tel:+19195550150>
Content-Type: application/sdp
Content-Length: 110

v=0
o=- 1 1 IN IP4 127.0.0.1
s=-
c=IN IP4 127.0.0.1
t=0 0
m=audio 40000 RTP/AVP 0
a=rtpmap:0 PCMU/8000
