about: The ECRF names the agencies, on the screen and behind *11. The zone's own takes over from one that refuses.

services: [ecrf]

phones:
  caller: {service: wireless, location: {lat: 35.7796, lon: -78.6382, uncertainty_m: 30}}
  larkfield:
  patrol:

steps:
  - ecrf maps: police
    to: larkfield
    name: Larkfield PD
  - ecrf maps: police
    to: patrol
    name: Highway Patrol
    at: {lat: 35.9, lon: -78.5}
  - caller calls
  - county answers
  - county sees: [POL LARKFIELD PD, FIRE MILLPOND VFD]
  - county flashes
  - county dials: *11
  - larkfield receives: {caller: caller}
  - larkfield answers
  - caller hears: county and larkfield
  - county flashes
  - larkfield is released

  - caller moves: {lat: 35.9, lon: -78.5, uncertainty_m: 12}
  - ecrf is asked: police
    at: {lat: 35.9, lon: -78.5}
  - county bids
  - county sees: POL HIGHWAY PATROL
  - county flashes
  - county dials: *11
  - patrol refuses
  - police answers
  - caller hears: county and police
