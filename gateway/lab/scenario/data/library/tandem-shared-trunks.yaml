about: On trunks shared with other traffic, the calling party's category marks an emergency.

gateway:
  routing.numbers: {9195550112: fire}

tandems:
  north: {trunks: shared}

steps:
  - north calls: 919-555-0112
    category: 10  # an ordinary subscriber
  - north is released: {cause: 21}
  - north calls: 919-555-0112
    callback: 919-555-0142
  - fire receives: KP 40 9195550142 STP
