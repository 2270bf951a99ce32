about: A transfer to another trunk group, with its own spill, key and screen. That PSAP transfers again.

gateway:
  transfer.codes: {*21: sip:poison}

phones:
  caller: {number: 202-555-0100, location: {HNO: 12, RD: Alder, STS: St, A3: Millpond}}
  poison:

steps:
  - caller calls
  - county answers
  - county flashes
  - county dials: *11
  - police receives: KP 0 51101xx ST
  - police sees: [202-555-0100, 12 ALDER ST]
  - county hears: caller and ringing
  - police answers
  - police hears: caller and county
  - county hangs up
  - county is released

  - police flashes
  - police dials: *21
  - poison receives: {caller: caller}
  - poison answers
  - caller hears: police and poison
