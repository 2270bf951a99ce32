about: A call and its transfer are logged to two services. One goes down meanwhile, and loses nothing.

gateway:
  transfer.codes: {*21: sip:poison}

services:
  logger:
  backup: {kind: logger, second: true}

phones:
  caller:
  poison:

steps:
  - caller calls
  - county answers
  - logger receives: [CallStartLogEvent, GatewayCallLogEvent, MediaStartLogEvent]
  - logger fails: down
  - county flashes
  - county dials: *21
  - poison answers
  - poison hears: caller and county
  - backup receives: [CallStartLogEvent, HookflashLogEvent]
  - backup receives: CallTransferLogEvent
    members: {target: sip:poison}
  - logger recovers
  - caller hangs up
  - logger receives: [HookflashLogEvent, CallTransferLogEvent, MediaEndLogEvent]
