about: NENA 03-003 section 5, fourth situation. The PSAP's span is cut, so a call reaches it by another tandem.

gateway:
  groups.county.overflow: [tandem:north/9195550110]

tandems: [north]

phones: [caller]

steps:
  - t1 fails
  - caller calls
  - north receives: 919-555-0110
    caller: caller
    category: 224
  - north answers
  - caller hears: north
  - gateway records: {destination: tandem:north/9195550110}
