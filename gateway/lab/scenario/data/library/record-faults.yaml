about: With recorders down, slow and answering nonsense, a call and its transfer connect. Each catches up later.

gateway:
  recorders.slow.timeout: 1

phones: [caller]

services:
  sound: {kind: recorder}
  down: {kind: recorder}
  slow: {kind: recorder}
  odd: {kind: recorder}

steps:
  - down fails
  - slow fails: slow
  - odd fails: nonsense
  - caller calls
  - county answers
  - caller hears: county
  - county flashes
  - county dials: *11
  - police answers
  - county hangs up
  - county is released
  - caller hears: police
  - gateway alarms: recorder_failed
  - gateway records: {warning: recorder down is not recording}
  - gateway records: {warning: recorder slow is not recording}
  - gateway records: {warning: recorder odd is not recording}
  - down recovers
  - slow recovers
  - odd recovers
  - caller hangs up
  - sound is released
  - sound has recorded: caller and county and police
  - sound has no gap
  - down has recorded: caller and police
  - slow has recorded: caller and police
  - odd has recorded: caller and police
  - gateway alarms: none
