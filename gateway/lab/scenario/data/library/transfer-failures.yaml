about: A wrong code, a busy target and a refusal each give the call taker a tone, and keep the caller.

gateway:
  transfer.codes: {*21: sip:poison}
  transfer.tone_time: 30  # until the next flash

phones: [caller, poison]

steps:
  - caller calls
  - county answers

  - county flashes
  - county dials: *99
  - county hears: caller and reorder
  - gateway records: {transfer: unknown code}

  - county flashes
  - county dials: *21
  - poison refuses: 486
  - county hears: caller and busy

  - county flashes
  - county dials: *21
  - poison refuses: 503
  - gateway records: {transfer: refused}
  - county hears: caller and reorder

  - caller never heard: digits, dial tone, busy or reorder
  - caller is answered
