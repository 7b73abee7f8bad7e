# shellcheck shell=sh
# What a program with an Antithesis SDK does: it truncates its file, and declares its assertions.
# $starts is how often this process has been started.

exec 3>"$ANTITHESIS_SDK_LOCAL_OUTPUT"
echo '{"antithesis_sdk":{"language":{"name":"sh"}}}' >&3

# usage: assert TYPE MESSAGE HIT CONDITION [DETAILS]
assert() {
  printf '{"antithesis_assert":{"assert_type":"%s","id":"%s","message":"%s","hit":%s,"condition":%s,%s,"details":%s}}\n' \
    "$1" "$2" "$2" "$3" "$4" '"must_hit":true,"location":{"file":"store.sh","begin_line":7}' "${5:-null}"
}

assert sometimes 'panic: never' false false >&3
assert always 'terms grow' false false >&3

counter=starts-${ANTITHESIS_SDK_LOCAL_OUTPUT##*/}
echo >>"$counter"
sync "$counter" .
# shellcheck disable=SC2034
starts=$(wc -l <"$counter")
