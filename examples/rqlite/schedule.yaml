# Each action, a replica that must catch up from a snapshot, and a member that is replaced.
# The power cut comes before the first snapshot, to avoid the bug that README.md describes.
version: 1
seed: 1
duration: 75s
steps:
  - { at: 3s, for: 1s, fault: { kind: power-off, target: leader } }
  - { at: 22s, for: 12s, fault: { kind: partition, groups: [minority] } }
  - { at: 31s, fault: { kind: action, name: snapshot, target: leader } }
  - { at: 38s, fault: { kind: action, name: vacuum, target: leader } }
  - { at: 42s, fault: { kind: action, name: backup, target: random } }
  - { at: 47s, fault: { kind: action, name: step-down, target: leader } }
  - { at: 53s, fault: { kind: member-replace, target: leader } }
