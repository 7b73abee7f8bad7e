# A write takes seconds under emulation, so the faults leave time for a few to succeed first.
# On slow disks, a write often exceeds the gateway's time limit between its two phases.
version: 1
seed: 1
duration: 170s
steps:
  - { at: 30s, for: 15s, fault: { kind: disk-slow, target: all, iops: 30 } }
  - { at: 55s, for: 15s, fault: { kind: disk-slow, target: all, iops: 50 } }
  - { at: 80s, for: 15s, fault: { kind: disk-slow, target: all, iops: 30 } }
  - { at: 105s, for: 15s, fault: { kind: disk-slow, target: all, iops: 50 } }
  - { at: 135s, for: 6s, fault: { kind: partition, groups: [leader] } }
  - { at: 155s, for: 1s, fault: { kind: power-off, target: leader } }
