about: A transfer comes in with an EIDO, and the screen has the caller. It goes on with an EIDO of our own.

gateway:
  transfer.codes: {*21: sip:poison}
  location.wait: 5

phones:
  caller: {display_name: Test Caller, location: {A3: Millpond, HNO: 12, RD: Alder, STS: St}}
  neighbour: {number: 919-555-0199}
  poison:
services: [lis]

steps:
  - lis serves eido: {phone: caller, to: neighbour}
  - neighbour calls
  - county receives: KP 40 9195550100 ST KP 919511xxxx ST
  - county answers
  - county sees: [919-555-0100, TEST CALLER, 12 ALDER ST]
  - county flashes
  - county dials: *21
  - poison answers
  - county hangs up
  - poison fetches eido: {callback: 919-555-0100, location: {HNO: 12, RD: Alder}}
