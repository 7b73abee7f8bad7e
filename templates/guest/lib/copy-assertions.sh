# shellcheck shell=sh
# Prints what is added to the files, with a mark before each line. `tail` sleeps until the kernel
# reports a change, and nothing else is started until a line comes.
# usage: copy-assertions.sh FILE...

MARK='--- testbed: sdk'
export LC_ALL=C

# It keeps assertions, the headings of `tail`, and the rest of a line that a heading has cut in two.
# usage: mark_lines [WRAPPER...]
mark_lines() { "$@" /bin/grep -aH --line-buffered --label="$MARK" -e antithesis_assert -e '^[^{]'; }

/usr/bin/tail -v -c +1 -F "$@" | {
  while IFS= read -r line || exit; do
    case $line in
      '') ;;
      '==> '*' <==') heading=$line ;;
      *) break ;;
    esac
  done
  printf '%s:%s\n' "$MARK" "${heading:-}" "$MARK" "$line"
  # With this buffer a long line is one write, so that no line of the service lands inside it.
  mark_lines /usr/bin/stdbuf -o 1M || mark_lines
}
