about: A wireless call reaches a 20-digit PSAP, with its location on the screen and voices both ways.

phones:
  caller:
    number: 919-555-0100
    service: wireless
    location: {lat: 35.7796, lon: -78.6382, uncertainty_m: 25}

steps:
  - caller calls
  - county receives: KP 40 9195550100 ST KP 919511xxxx ST
  - county sees: [919-555-0100, +35.779600, -78.638200]
  - caller hears: ringing
  - county answers
  - caller gets: 200
  - caller hears: county
  - county hears: caller
  - caller hangs up
  - county is released
  - gateway is idle
  - gateway records: {outcome: answered, callback: 919-555-0100, warning: none}
