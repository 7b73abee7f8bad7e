# Only the crash is needed for the bug. The times are too short for shrinking to try shorter ones.
version: 1
seed: 1
duration: 2m
tail: 500ms
steps:
  - { at: 100ms, for: 200ms, fault: { kind: delay, target: 1, delay: 10ms } }
  - { at: 500ms, for: 200ms, fault: { kind: crash, target: 1 } }
