# A write takes seconds under emulation, so the faults leave time for a few to succeed first.
# The bug needs a gateway that dies between the two phases of a write. Soon after one write has
# been acknowledged, the next is usually in its first phase.
version: 1
seed: 1
duration: 150s
steps:
  - at: 20s
    when: { event: write, delay: 500ms, within: 5s }
    for: 1s
    fault: { kind: crash, target: all, only: gateway }
  - at: 32s
    when: { event: write, delay: 500ms, within: 5s }
    for: 1s
    fault: { kind: crash, target: all, only: gateway }
  - at: 44s
    when: { event: write, delay: 500ms, within: 5s }
    for: 1s
    fault: { kind: crash, target: all, only: gateway }
  - at: 56s
    when: { event: write, delay: 500ms, within: 5s }
    for: 1s
    fault: { kind: crash, target: all, only: gateway }
  - at: 68s
    when: { event: write, delay: 500ms, within: 5s }
    for: 1s
    fault: { kind: crash, target: all, only: gateway }
  - at: 80s
    when: { event: write, delay: 500ms, within: 5s }
    for: 1s
    fault: { kind: crash, target: all, only: gateway }
  - at: 92s
    when: { event: write, delay: 500ms, within: 5s }
    for: 1s
    fault: { kind: crash, target: all, only: gateway }
  - at: 104s
    when: { event: write, delay: 500ms, within: 5s }
    for: 1s
    fault: { kind: crash, target: all, only: gateway }
  - { at: 118s, for: 6s, fault: { kind: partition, groups: [leader] } }
  - { at: 135s, for: 1s, fault: { kind: power-off, target: leader } }
