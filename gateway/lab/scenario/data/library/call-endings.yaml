about: A number that is not an emergency, a caller who gives up, and a call taker who hangs up first.

phones: [caller]

steps:
  - caller calls: 919-555-0199
  - caller gets: 404

  - caller calls
  - county receives
  - caller hangs up
  - county is released
  - gateway records: {outcome: abandoned}

  - caller calls
  - county answers
  - caller is answered
  - county hangs up
  - caller is released: {cause: 16}
  - gateway is idle
