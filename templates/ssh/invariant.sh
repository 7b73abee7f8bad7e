# shellcheck shell=sh
# Runs a profile's `digest` or one of its `checks` in the data folder, as its other commands are run.
# A digest fails if any command of a pipeline does, which the sh of most images cannot do.
#
# usage: invariant.sh digest|check FOLDER SCRIPT
cd "$2" 2>/dev/null || cd / || exit 126
if [ "$1" = check ]; then exec sh -ec "$3"; fi
if command -v bash >/dev/null; then exec bash --norc --posix -O xpg_echo -o pipefail -ec "$3" sh; fi
exec sh -o pipefail -ec "$3"
