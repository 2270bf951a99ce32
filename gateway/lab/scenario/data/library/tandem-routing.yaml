about: NENA 03-003 section 5, first situation. Another tandem holds the routing data, so it is sent 911.

gateway:
  routing.default: tandem:north/911

tandems: [north]

phones:
  mobile: {service: wireless, location: {lat: 35.7796, lon: -78.6382, uncertainty_m: 25}}
  landline: {service: wireline}

steps:
  - mobile calls
  - north receives: 911
    caller: mobile
    key: 919-211-01xx
    category: 224
    line_information: 61
  - north bids
  - north sees: [919-555-0100, +35.779600]
  - north rings
  - mobile gets: 180
  - mobile hears: ringing
  - north answers
  - mobile hears: north
  - north hears: mobile
  - mobile hangs up
  - north is released: {cause: 16}

  - landline calls
  - north receives: 911
    caller: landline
    key: none
    line_information: none
  - north refuses: 1
  - landline gets: 404
  - gateway is idle
