# The primary takes writes that reach nobody. The others wait on their dead stream until a power cut
# restarts them, and then one takes over the lease.
version: 1
seed: 1
duration: 45s
steps:
  - { at: 4s, for: 32s, fault: { kind: partition, groups: [leader, [followers, helpers]] } }
  - { at: 8s, for: 1s, fault: { kind: power-off, target: followers } }
