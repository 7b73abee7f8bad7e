# Each action, a replica that must catch up from a snapshot, and a member that is replaced.
version: 1
seed: 1
duration: 70s
steps:
  - { at: 3s, for: 12s, fault: { kind: partition, groups: [minority] } }
  - { at: 12s, fault: { kind: action, name: snapshot, target: leader } }
  - { at: 18s, fault: { kind: action, name: vacuum, target: leader } }
  - { at: 21s, fault: { kind: action, name: backup, target: random } }
  - { at: 24s, fault: { kind: action, name: step-down, target: leader } }
  - { at: 30s, fault: { kind: member-replace, target: leader } }
  - { at: 55s, for: 3s, fault: { kind: power-off, target: leader } }
