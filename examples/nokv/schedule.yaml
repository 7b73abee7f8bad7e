# A write takes seconds under emulation, so the faults leave time for a few to succeed first.
version: 1
seed: 1
duration: 45s
steps:
  - { at: 18s, for: 6s, fault: { kind: partition, groups: [leader] } }
  - { at: 34s, for: 1s, fault: { kind: power-off, target: leader } }
