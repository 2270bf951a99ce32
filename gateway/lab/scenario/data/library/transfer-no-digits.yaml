about: A line hit starts nothing. A flash with no digits after it times out, and returns to the caller.

gateway:
  transfer: {first_digit: 1, tone_time: 1}

phones: [caller]

steps:
  - caller calls
  - county answers
  - county flashes: 100 ms
  - gateway receives: line hit
  - gateway records: {transfer: none}

  - county flashes
  - gateway records: {transfer: no digits}
  - caller hears: county
  - county hears: caller
