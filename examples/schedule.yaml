# Cuts the leader off, and then cuts the power of whichever replica leads after that.
version: 1
seed: 1
duration: 40s
steps:
  - { at: 4s, for: 12s, fault: { kind: partition, groups: [leader] } }
  - { at: 22s, for: 3s, fault: { kind: power-off, target: leader } }
