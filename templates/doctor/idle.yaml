# The service of `doctor --boot`: it does nothing, and so needs no packages.
version: 1
name: idle
start: exec sleep infinity
health: 'true'
