about: A transfer is sent to the caller's side as REFER, and its NOTIFYs become tones for the call taker.

gateway:
  sources.focus: {addresses: [127.0.0.1], transfer: refer}
  transfer: {tone_time: 30, codes: {*21: sip:poison}}

phones: [caller, poison]

steps:
  - caller calls
  - county answers
  - county flashes
  - county dials: *21
  - caller is referred: poison
  - caller notifies: 180
  - county hears: caller and ringing
  - caller notifies: 486
  - county hears: caller and busy

  - county flashes
  - county dials: *21
  - caller is referred: poison
  - caller notifies: 200
  - gateway records: {transfer: referred}
  - county hears: caller
  - poison has no call
