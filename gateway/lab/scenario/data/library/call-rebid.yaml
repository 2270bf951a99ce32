about: The caller moves, and a rebid shows the new position.

phones:
  caller: {service: wireless, location: {lat: 35.7796, lon: -78.6382, uncertainty_m: 800}}

steps:
  - caller calls
  - county answers
  - county sees: +35.779600
  - caller is answered
  - caller moves: {lat: 35.7811, lon: -78.6401, uncertainty_m: 12}
  - county bids
  - county sees: [+35.781100, -78.640100]
