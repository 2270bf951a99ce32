about: A call goes through on a noisy span, and outlasts a gap. A cut ends it and raises an alarm, which clears.

phones: [caller]

steps:
  - t1 degrades: {robbed_bits: yes, loss: 6, noise: -45, bounce: 8 ms}
  - caller calls
  - county receives: KP 40 9195550100 STP
  - county answers
  - caller hears: county
  - t1 drops out: 300 ms
  - gateway receives: span gap
  - caller hears: county
  - t1 fails
  - caller is released
  - gateway alarms: span_alarm
  - t1 recovers
  - gateway alarms: none
