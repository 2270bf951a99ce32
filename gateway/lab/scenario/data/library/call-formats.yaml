about: The 8-digit and both 10-digit formats, each with its screen. A number with no NPD goes as a key.

gateway:
  groups.medical: {format: npa10, trunks: [t2:9-10]}
  routing.numbers: {9195550111: police, 9195550112: fire, 9195550113: medical}

phones:
  local: {number: 919-555-0101, location: {HNO: 12, RD: Alder, STS: St, A3: Millpond}}
  visitor: {number: 202-555-0102}
  second: {number: 919-555-0103}
  third: {number: 919-555-0104}

psaps:
  colleague: {group: police}

steps:
  - local calls: 919-555-0111
  - police receives: KP 0 5550101 ST
  - police sees: 12 ALDER ST
  - visitor calls: 919-555-0111
  - second calls: 919-555-0112
  - third calls: 919-555-0113
  - colleague receives: KP 0 51101xx ST
  - colleague sees: 202-555-0102
  - fire receives: KP 40 9195550103 STP
  - fire sees: 919-555-0103
  - medical receives: KP 9195550104 ST
  - medical sees: 919-555-0104
