# shellcheck shell=bash
_allocdb_qemu_testbed() {
  local IFS=$'\n'
  # shellcheck disable=SC2207 # Bash 3, as on macOS, has no mapfile.
  COMPREPLY=($(allocdb-qemu-testbed __complete -- "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null))
}
complete -o default -F _allocdb_qemu_testbed allocdb-qemu-testbed
