INVITE urn:service:sos SIP/2.0
Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK-wireless;rport
Max-Forwards: 70
From: "Test Caller" <sip:+19195550185@carrier.example;user=phone>;tag=wireless
To: <urn:service:sos>
Call-ID: wireless@carrier.example
CSeq: 1 INVITE
Contact: <sip:+19195550185@127.0.0.1:5070>
P-Asserted-Identity: "Test Caller" <tel:+19195550185>
Geolocation: <cid:location@carrier.example>
Geolocation-Routing: yes
Content-Type: multipart/mixed; boundary=part
Content-Length: 1035

--part
Content-Type: application/sdp

v=0
o=- 1 1 IN IP4 127.0.0.1
s=-
c=IN IP4 127.0.0.1
t=0 0
m=audio 40000 RTP/AVP 0
a=rtpmap:0 PCMU/8000

--part
Content-Type: application/pidf+xml
Content-ID: <location@carrier.example>

<?xml version="1.0" encoding="UTF-8"?>
<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:dm="urn:ietf:params:xml:ns:pidf:data-model"
    xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10" entity="pres:+19195550185@carrier.example">
  <dm:device id="phone">
    <gp:geopriv>
      <gp:location-info>
        <gs:Circle xmlns:gs="http://www.opengis.net/pidflo/1.0" xmlns:gml="http://www.opengis.net/gml"
            srsName="urn:ogc:def:crs:EPSG::4326">
          <gml:pos>35.8012 -78.6931</gml:pos>
          <gs:radius uom="urn:ogc:def:uom:EPSG::9001">18</gs:radius>
        </gs:Circle>
      </gp:location-info>
      <gp:usage-rules/>
      <gp:method>A-GPS</gp:method>
    </gp:geopriv>
    <dm:deviceID>tel:+19195550185</dm:deviceID>
  </dm:device>
</presence>

--part--
