about: Flash and *11 add the police over SIP, with the caller's details intact. Who hears whom at each stage.

gateway:
  routing.zones.101.police.destination: sip:sheriff
  transfer.first_digit: 60  # time to listen before dialling

phones:
  caller:
    number: 919-555-0100
    location: {lat: 35.7796, lon: -78.6382, uncertainty_m: 25, HNO: 12, RD: Alder, STS: St, A3: Millpond}
  sheriff:

steps:
  - caller calls
  - county answers
  - caller hears: county
  - county hears: caller

  - county flashes
  - county hears: caller and dial tone
  - caller hears: nobody
  - county dials: *11
  - sheriff receives:
      caller: caller  # the same callback, location, and NENA call and incident identifiers
      headers: {P-Asserted-Identity: 9195550100, Referred-By: county}
  - sheriff rings
  - county hears: caller and ringing
  - caller hears: county

  - sheriff answers
  - caller hears: county and sheriff
  - county hears: caller and sheriff
  - sheriff hears: caller and county
  - caller never heard: digits or dial tone

  - county hangs up
  - county is released
  - caller hears: sheriff
  - sheriff hears: caller
  - caller hangs up
  - sheriff is released
  - gateway is idle
