about: A tandem's transfer picks its PSAP by number, and still has an ESN for a selective transfer.

gateway:
  routing.numbers: {9195550112: fire}

tandems: [north]

steps:
  - north calls: 919-555-0112
    callback: 919-555-0142
  - fire receives: KP 40 9195550142 STP
  - fire answers
  - gateway records: {esn: 101, destination: fire}
  - fire flashes
  - fire dials: *11
  - police receives: KP 0 5550142 ST
  - police answers
  - north hears: fire and police
