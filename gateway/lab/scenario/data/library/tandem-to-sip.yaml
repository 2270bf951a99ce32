about: A tandem's call leaves as SIP with its callback, key and position. Progress and causes are mapped.

gateway:
  routing.numbers: {9195550111: sip:dispatcher}

tandems: [north]

phones: [dispatcher]

steps:
  - north calls: 919-555-0111
    callback: 518-555-0142
    key: 518-211-0007
    wireless: yes
    location: {lat: 42.6526, lon: -73.7562, uncertainty_m: 40}
  - dispatcher receives: {caller: north, key: 518-211-0007, service: wireless}
  - dispatcher rings
  - gateway sends: ACM
  - north hears: ringing
  - dispatcher answers
  - north is answered
  - north hears: dispatcher
  - dispatcher hears: north
  - north hangs up
  - dispatcher is released

  - north calls: 919-555-0111
  - dispatcher refuses: 486
  - north is released: {cause: 17}
  - gateway is idle
