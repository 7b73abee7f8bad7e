_allocdb_qemu_testbed() {
  local -a found
  found=(${(f)"$(allocdb-qemu-testbed __complete -- "${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( $#found )); then compadd -- $found; else _files; fi
}
(( $+functions[compdef] )) || { autoload -Uz compinit && compinit; }
compdef _allocdb_qemu_testbed allocdb-qemu-testbed
