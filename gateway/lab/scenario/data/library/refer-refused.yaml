about: The caller's side refuses the REFER, so the gateway adds the party itself.

gateway:
  sources.focus: {addresses: [127.0.0.1], transfer: refer}
  transfer.codes: {*21: sip:poison}

phones: [caller, poison]

steps:
  - caller calls
  - county answers
  - county flashes
  - county dials: *21
  - caller is referred: poison
  - caller notifies: 403
  - poison receives: {caller: caller}
  - poison answers
  - caller hears: county and poison
