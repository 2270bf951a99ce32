about: An answered call outlives a lost link. A call that a tandem sends straight back ends.

gateway:
  routing.default: tandem:north/911

tandems: [north]

phones: [caller]

steps:
  - caller calls
  - north answers
  - caller is answered
  - north fails
  - gateway alarms: tandem_link
  - caller hears: north
  - north recovers
  - gateway alarms: none
  - caller hangs up
  - north is released

  - north bounces
  - caller calls
  - caller is released: {cause: 25}
  - gateway is idle
