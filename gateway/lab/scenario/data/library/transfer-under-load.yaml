about: With four calls up, the added party's leg is in another SIP worker. Only the right three are joined.

gateway:
  transfer.codes: {*21: sip:poison}

phones: [caller, second, third, fourth, poison]

psaps:
  colleague: {group: county}

steps:
  - caller calls
  - county answers
  - second calls
  - colleague answers
  - third calls
  - fourth calls
  - third gets: 183
  - fourth gets: 183
  - county flashes
  - county dials: *21
  - poison answers
  - caller hears: county and poison
  - county hears: caller and poison
  - poison hears: caller and county
  - second hears: colleague
