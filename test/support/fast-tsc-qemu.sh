#!/bin/bash
# Stands in for QEMU on PATH. It tells the kernel of replica 1 that its TSC runs at 200 MHz, as a
# calibration does when a busy host interrupts it. The file `real` beside it names the real QEMU.
read -r real <"${0%/*}/real"
if [[ $2 == *replica-1 ]]; then set -- "${@/tsc=reliable/tsc=reliable tsc_early_khz=200000}"; fi
exec "$real" "$@"
