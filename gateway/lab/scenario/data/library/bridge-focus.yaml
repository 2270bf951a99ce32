about: A call that comes through a bridge is transferred by that bridge, and stays there when the call taker leaves.

gateway:
  transfer: {tone_time: 30, codes: {*21: sip:poison}}

services: [bridge]
phones: [caller, poison]

steps:
  - bridge routes: caller
  - county answers
  - gateway sends: SUBSCRIBE
  - county flashes
  - county dials: *21
  - poison refuses: 486
  - county hears: caller and busy

  - county flashes
  - county dials: *21
  - poison rings
  - county hears: caller and ringing
  - poison answers
  - county hears: caller and poison
  - bridge joins: 3
  - county flashes
  - poison is released

  - county flashes
  - county dials: *21
  - poison answers
  - gateway records: {transfer: answered}
  - county hangs up
  - gateway is idle
  - caller hears: poison
