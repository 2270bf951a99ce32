about: The call taker leaves while the target rings. A refusal rings the PSAP again; an answer takes the call.

gateway:
  transfer.codes: {*21: sip:poison}

phones: [caller, poison]

steps:
  - caller calls
  - county answers
  - county flashes
  - county dials: *21
  - poison rings
  - county hangs up
  - county is released
  - caller hears: ringing
  - poison refuses

  - county receives: KP 40 9195550100 STP
  - county answers
  - caller hears: county
  - county flashes
  - county dials: *21
  - poison rings
  - county hangs up
  - county is released
  - poison answers
  - caller hears: poison
  - poison hears: caller
