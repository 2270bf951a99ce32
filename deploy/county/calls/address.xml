<?xml version="1.0" encoding="UTF-8"?>
<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:dm="urn:ietf:params:xml:ns:pidf:data-model"
    xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10" entity="pres:+19195550187@carrier.example">
  <dm:device id="phone">
    <gp:geopriv>
      <gp:location-info>
        <civicAddress xmlns="urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr">
          <country>US</country>
          <A1>NC</A1>
          <A3>Larkfield</A3>
          <PRD>North</PRD>
          <RD>Kestrel</RD>
          <STS>Street</STS>
          <HNO>214</HNO>
          <HNS>B</HNS>
          <NAM>Larkfield Bakery</NAM>
        </civicAddress>
      </gp:location-info>
      <gp:usage-rules/>
      <gp:method>Manual</gp:method>
    </gp:geopriv>
    <dm:deviceID>tel:+19195550187</dm:deviceID>
  </dm:device>
</presence>
