about: A rebid shows the caller's new position, and still that caller after a hang-up, a restart and another call.

phones:
  caller: {service: wireless, location: {lat: 35.7796, lon: -78.6382, uncertainty_m: 800}}
  neighbour: {location: {HNO: 12, RD: Alder, STS: St, LOC: "Apt #4", A3: Millpond}}

steps:
  - caller calls
  - county answers
  - county sees: +35.779600
  - caller is answered
  - caller moves: {lat: 35.7811, lon: -78.6401, uncertainty_m: 12}
  - county bids
  - county sees: [+35.781100, -78.640100]

  - caller hangs up
  - gateway restarts
  - neighbour calls
  - county bids
  - county sees: +35.781100
  - county does not see: [919-555-0101, Alder]
  - county receives
  - county bids: 919-511-0001
    position: 7
    trunk: 1
  - county sees: "Apt #4"
  - county sees: 919-555-0101
    row: 1
    column: 1
