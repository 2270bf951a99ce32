about: A voice call gains real-time text, which follows a transfer to a SIP agency.

gateway:
  transfer.codes: {*21: sip:poison}

phones: [caller, poison]

steps:
  - caller calls
  - county answers
  - caller is answered
  - caller adds text
  - caller types: Bleach
  - county reads: BLEACH
  - county hears: caller  # voice passes between the bursts

  - county flashes
  - county dials: *21
  - poison answers
  - caller hears: county and poison
  - poison types: How much?
  - caller reads: How much?
  - county reads: HOW MUCH?
