about: A SIP caller has gone. Ringback is a new call to the callback number, which can then be transferred.

gateway:
  groups.county: {hold: yes, hook_status: yes, ringback: *99, psap_number: 919-555-0111}
  routing.outside: "sip:{number}@phones"

phones:
  caller: {number: 919-555-0142}

steps:
  - caller calls
  - county answers
  - caller is answered
  - caller hangs up
  - county hears: low tone
  - county flashes
  - county dials: *99
  - caller receives: {callback: 919-555-0111, headers: {Priority: psap-callback, Geolocation: none}}
  - caller answers
  - county hears: caller
  - county flashes
  - county dials: *12
  - fire receives: KP 40 9195550142 STP
  - fire answers
  - caller hears: county and fire
