about: NENA 03-003 section 5, third situation. A call taker transfers to a PSAP on another tandem.

gateway:
  transfer.codes: {*31: tandem:north/5185550111}

tandems: [north]

phones:
  caller: {service: wireless, location: {lat: 35.7796, lon: -78.6382, uncertainty_m: 25}}

steps:
  - caller calls
  - county answers
  - county flashes
  - county dials: *31
  - north receives: 518-555-0111
    caller: caller
    key: 919-511-00xx
    category: 224
    line_information: 61
  - north bids
  - north sees: [919-555-0100, +35.779600]
  - north rings
  - county hears: caller and ringing
  - north answers
  - north hears: caller and county
  - county hangs up
  - county is released
  - caller hears: north
  - north hangs up
  - caller is released
  - gateway is idle
