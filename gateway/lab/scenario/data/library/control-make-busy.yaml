about: The PSAP closes its make-busy key, and calls go to the backup until it opens the key.

gateway:
  groups.county: {make_busy_key: "t1:24", overflow: [police]}

phones: [first, second]

steps:
  - county closes key
  - gateway alarms: made_busy
  - first calls
  - police receives: KP 0 5550100 ST
  - county has no call
  - county opens key
  - gateway alarms: none
  - second calls
  - county receives: KP 40 9195550101 STP
