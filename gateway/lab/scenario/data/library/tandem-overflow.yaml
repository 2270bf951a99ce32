about: NENA 03-003 section 5, second situation. The PSAP is busy, so a call overflows to one on another tandem.

gateway:
  groups.county: {trunks: [t1:1], overflow: [tandem:north/5185550111]}

tandems: [north]

phones: [first, second]

steps:
  - first calls
  - county answers
  - second calls
  - north receives: 518-555-0111
    caller: second
    category: 224
  - north answers
  - second hears: north
  - first hears: county
