about: A caller with no number gets a key that finds the location, or a failure form where there is no pool.

gateway:
  groups.medical: {format: emf10, trunks: [t2:9-10]}
  routing.default: medical
  routing.numbers: {9195550112: fire}

phones:
  located: {number: none, location: {HNO: 12, RD: Alder, STS: St, A3: Millpond}}
  unknown: {number: none}

steps:
  - located calls: 919-555-0112
  - unknown calls: 911
  - fire receives: KP 40 91951102xx STP
  - fire sees: 12 ALDER ST
  - medical receives: KP 40 0009110123 STP  # 123 is routing.esco
