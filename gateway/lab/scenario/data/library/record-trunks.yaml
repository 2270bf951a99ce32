about: A call with no SIP leg is recorded too, from an end office, through an overflow, to a far tandem.

gateway:
  groups.county: {no_answer: 1, overflow: [police]}
  transfer.codes: {*31: tandem:north/5185550111}

offices: [larkfield]
tandems: [north]
services: [recorder]

steps:
  - larkfield calls: {callback: 919-555-0142}
  - police answers
  - recorder hears: larkfield and police
  - recorder lists: [9195550142, police]
  - police flashes
  - police dials: *31
  - north answers
  - recorder hears: larkfield and police and north
  - recorder has no gap
