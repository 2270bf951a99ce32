about: *12, *13, a speed code, and numbers of seven and ten digits. A second flash drops each added party.

gateway:
  routing.zones.101.fire.destination: sip:brigade
  routing.zones.101.medical.destination: sip:ambulance
  routing.numbers: {9195550122: sip:poison, 5550123: sip:brigade}
  routing.outside: sip:{number}
  transfer.codes: {*21: sip:poison}

phones:
  caller:
  brigade:
  ambulance:
  poison:
  outsider: {number: 202-555-0147}

steps:
  - caller calls
  - county answers

  - county flashes
  - county dials: *12
  - brigade answers
  - caller hears: county and brigade
  - county flashes
  - brigade is released
  - caller hears: county
  - county hears: caller

  - county flashes
  - county dials: *13
  - ambulance rings
  - county flashes
  - ambulance is released

  - county flashes
  - county dials: *21
  - poison receives: {caller: caller}
  - poison refuses
  - gateway records: {transfer: busy}

  - county flashes
  - county dials: 555-0123#
  - brigade receives: {caller: caller}
  - brigade refuses
  - gateway records: {transfer: busy}

  - county flashes
  - county dials: 919-555-0122
  - poison receives: {caller: caller}
  - poison refuses
  - gateway records: {transfer: busy}

  - county flashes
  - county dials: 202-555-0147  # not in routing.numbers, so it takes the outside route
  - outsider receives: {caller: caller}
