about: A caller's MSRP messages reach the TTY, and then a SIP agency that has real-time text.

gateway:
  transfer.codes: {*21: sip:poison}

phones: [caller, poison]

steps:
  - caller calls: {media: msrp}
  - caller types: Bleach
  - county answers
  - county reads: BLEACH GA
  - county types: HOLD GA
  - caller reads: HOLD GA

  - county flashes
  - county dials: *21
  - poison answers
  - poison types: How much?
  - caller reads: How much?
  - caller types: A cup
  - poison reads: A cup
