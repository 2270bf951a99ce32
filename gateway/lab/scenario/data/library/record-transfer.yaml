about: Two recorders get a call, its transfer and its hand-over with no gap. One takes a single stream, in A-law.

gateway:
  transfer.codes: {*21: sip:poison}

phones: [caller, poison]

services:
  east: {kind: recorder}
  west: {kind: recorder, law: PCMA, streams: 1}

steps:
  - caller calls
  - county answers
  - east hears: caller and county
  - east lists: [9195550100, county]
  - county flashes
  - county dials: *21
  - poison answers
  - east hears: caller and county and poison
  - west hears: caller and county and poison
  - west lists: [9195550100, county, poison]
  - county hangs up
  - east lists: [9195550100, poison]
  - west hears: caller and poison
  - caller hangs up
  - east is released
  - west is released
  - east has no gap
  - west has no gap
  - gateway alarms: none
