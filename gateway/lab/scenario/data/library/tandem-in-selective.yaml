about: A tandem sends 911. The call is routed by its calling number, and spilled with its key.

gateway:
  routing.zones.102: {destination: fire}
  routing.npa_nxx: {518-555: 102}

tandems: [north]

steps:
  - north calls: 911
    callback: 518-555-0142
  - fire receives: KP 40 5185550142 STP
  - gateway records: {esn: 102}
  - north hangs up
  - fire is released

  - north calls: 911
    callback: 919-555-0143
    key: 919-211-0900
    wireless: yes
    location: {lat: 35.7796, lon: -78.6382, uncertainty_m: 25}
  - county receives: KP 40 9195550143 ST KP 9192110900 ST
  - county sees: [919-555-0143, +35.779]
  - gateway sends: ACM
  - north hears: ringing
  - county answers
  - north is answered
  - north hears: county
  - county hears: north
  - county hangs up
  - north is released: {cause: 16}
