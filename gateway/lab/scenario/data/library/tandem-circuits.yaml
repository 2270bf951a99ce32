about: A carrier turns up circuits, blocks and resets them, and sends an ESRK as the Charge Number.

tandems: [north]

steps:
  - north validates: 1
  - north validates: 9
    result: failure
  - north checks continuity: 1
  - north blocks: 1-3
  - north queries: 2
    state: idle
    blocked_by: tandem

  - north calls: {callback: none, charge: 919-211-0007, line_information: 61, continuity: yes}
  - north queries: 4
    state: incoming
  - county receives: KP 40 000911xxxx ST KP 9192110007 ST
  - north resets: 4
  - county is released
  - north unblocks
  - north queries: 2
    blocked_by: none
