about: A SIP call taker transfers by REFER. Only a destination that the configuration names is followed.

gateway:
  routing.default: sip:dispatcher

phones: [caller, dispatcher, stranger]

steps:
  - caller calls
  - dispatcher answers
  - caller hears: dispatcher
  - dispatcher refers: stranger
  - dispatcher is notified: 403
  - stranger has no call

  - dispatcher refers: *11
  - police receives: KP 0 5550100 ST
  - police answers
  - dispatcher is notified: 200
  - caller hears: dispatcher and police
  - dispatcher hangs up
  - caller hears: police
