about: An operator busies a trunk and a group, tests the trunk, reads its echo, and reloads the routes.

gateway:
  groups.county: {trunks: [t1:1-2], overflow: [police], timers: {test_hold: 1}}

phones: [first, second, tester]

steps:
  - t1 degrades: {return_loss: 12}
  - gateway busies: t1:1
  - gateway shows: t1:1
    service: busied
  - first calls
  - gateway tests: t1:1
  - county receives: {trunk: t1:2}
  - gateway shows: t1:2
    state: ringing
    return_loss: 12
  - first hangs up
  - gateway restores: t1:1

  - gateway busies: county
  - second calls
  - police receives

  - gateway reloads: {routing.default: fire}
  - gateway fails to reload: {routing.default: nowhere}
  - tester calls: urn:service:test.sos
  - tester gets: 200
    body: "PSAP: fire"
