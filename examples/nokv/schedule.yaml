# A write takes seconds under emulation, so the faults leave time for a few to succeed first.
# The bug shows only if a fault falls between the two phases of a write, so there are several faults.
version: 1
seed: 1
duration: 105s
steps:
  - { at: 18s, for: 6s, fault: { kind: partition, groups: [leader] } }
  - { at: 37s, for: 6s, fault: { kind: partition, groups: [leader] } }
  - { at: 56s, for: 6s, fault: { kind: partition, groups: [leader] } }
  - { at: 75s, for: 6s, fault: { kind: partition, groups: [leader] } }
  - { at: 94s, for: 1s, fault: { kind: power-off, target: leader } }
