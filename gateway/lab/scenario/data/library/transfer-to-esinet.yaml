about: The target's route asks for a service URN and a password. An INVITE too large for UDP goes over TCP.

gateway:
  transfer.codes: {*21: sip:poison}
  sip.peers:
    sip:poison: {service_urn: urn:service:sos.poison, username: keypulse, password: example}

phones:
  caller:
    transport: tcp
    display_name: Test Caller
    service: voip
    location: {country: US, A1: NC, A3: Millpond, HNO: 12, RD: Alder, STS: St, UNIT: 4B}
  poison:

steps:
  - caller calls
  - county answers
  - county flashes
  - county dials: *21
  - poison challenges: example
  - poison receives:
      caller: caller
      service: voip
      uri: urn:service:sos.poison
      headers: {Via: SIP/2.0/TCP, Call-Info: EmergencyCallData}
  - poison answers
  - poison hears: caller and county
