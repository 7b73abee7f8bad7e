# A write takes seconds under emulation, so the faults leave time for a few to succeed first.
# On slow disks, a write exceeds the gateway's time limit between its two phases.
version: 1
seed: 1
duration: 75s
steps:
  - { at: 18s, for: 20s, fault: { kind: disk-slow, target: all, iops: 30 } }
  - { at: 48s, for: 6s, fault: { kind: partition, groups: [leader] } }
  - { at: 64s, for: 1s, fault: { kind: power-off, target: leader } }
