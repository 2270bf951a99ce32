about: A target that does not answer is given up, and the call taker returns to the caller.

gateway:
  transfer: {no_answer: 2, tone_time: 1, codes: {*21: sip:poison}}

phones: [caller, poison]

steps:
  - caller calls
  - county answers
  - county flashes
  - county dials: *21
  - gateway records: {transfer: no answer}
  - caller hears: county
  - county hears: caller
