about: With the bridge down, the gateway joins the parties itself and raises an alarm.

gateway:
  transfer: {codes: {*21: sip:poison}}

services: [bridge]
phones: [caller, poison]

steps:
  - bridge fails: down
  - caller calls
  - county answers
  - county flashes
  - county dials: *21
  - poison receives: {caller: caller}
  - poison answers
  - caller hears: county and poison
  - gateway alarms: bridge_failed
  - county flashes
  - poison is released

  - bridge recovers
  - county flashes
  - county dials: *21
  - poison answers
  - bridge joins: 3
  - gateway alarms: none
