about: The ECRF routes a tandem's call. Once it answers nonsense, the county's data routes the next, and its transfer.

gateway:
  routing.lost.route_calls: true

services: [ecrf]
tandems: [north]
phones: [neighbour]

steps:
  - ecrf maps: psap
    to: neighbour
  - north calls: 911
    callback: 919-555-0143
    location: {lat: 35.7796, lon: -78.6382, uncertainty_m: 25}
  - neighbour receives: {callback: 919-555-0143}
  - neighbour answers
  - north hears: neighbour
  - north hangs up
  - neighbour is released

  - ecrf fails: nonsense
  - north calls: 911
    callback: 919-555-0144
    location: {lat: 35.7796, lon: -78.6382, uncertainty_m: 25}
  - county answers
  - county flashes
  - county dials: *12
  - fire answers
  - north hears: county and fire
