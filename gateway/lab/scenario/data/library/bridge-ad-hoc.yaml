about: A transfer moves the caller into a new conference, which the next transfer uses too.

gateway:
  transfer: {codes: {*21: sip:poison}}

services: [bridge]
phones: [caller, poison]

steps:
  - caller calls
  - county answers
  - county flashes
  - county dials: *21
  - poison rings
  - county hears: caller and ringing
  - county flashes
  - poison is released

  - county flashes
  - county dials: *21
  - poison answers
  - poison fetches eido: {caller: caller}
  - caller hears: county and poison
  - bridge joins: 3
  - caller hangs up
  - county hears: poison
  - poison hangs up
  - county is released
  - gateway is idle
