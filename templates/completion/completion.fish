function __allocdb_qemu_testbed
    set -l words (commandline -opc)
    set -l typed (commandline -ct)
    allocdb-qemu-testbed __complete -- $words[2..] "$typed" 2>/dev/null
end
complete -c allocdb-qemu-testbed -a '(__allocdb_qemu_testbed)'
