about: SIP messages ring the PSAP, are typed on its TTY, and follow a transfer. Replies go back as messages.

gateway:
  transfer.codes: {*21: sip:poison}

phones: [caller, poison]

steps:
  - caller texts: Bleach
  - caller texts: Age 4  # while the trunk still rings
  - county answers
  - county sees: TEXT CALL
  - county reads: BLEACH GA AGE 4 GA
  - county types: WAIT GA
  - caller is texted: WAIT GA

  - county flashes
  - county dials: *21
  - poison answers
  - county hangs up
  - county is released
  - caller texts: A sip
  - poison reads: A sip
  - poison hangs up
  - caller is texted: has ended this text session
