about: A full group overflows to another in that one's format. With both full, the caller gets 486.

gateway:
  groups.county: {trunks: [t1:1], overflow: [police]}
  groups.police: {trunks: [t2:1]}

phones: [first, second, third]

steps:
  - first calls
  - first gets: 183
  - second calls
  - county receives: KP 40 9195550100 STP
  - police receives: KP 0 5550101 ST
  - third calls
  - third gets: 486
  - gateway records: {outcome: busy}
