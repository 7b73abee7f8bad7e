# Reads `tar -tvRP --numeric-owner --quoting-style=c`, whose lines look like
#   block 3: -rw-r--r-- 0/0 12 2026-01-01 00:00 "replica-1/a" link to "replica-1/b"
# and prints the first reason to refuse the archive, if there is one.

function refuse(reason) {
  if (!refused) print reason
  refused = 1
}

function check(path) {
  if (path ~ /^\//) refuse("the path " path " is absolute")
  if (("/" path "/") ~ /\/\.\.\//) refuse("the path " path " has .. in it")
  sub(/^(\.\/)+/, "", path)
  if (path != "" && index(path "/", top "/") != 1) refuse(path " is not in the top folder " top)
}

/^block [0-9]+: \*\* Block of NULs/ { ended = 1; next }
/^block [0-9]+: \*\*/ { next }

{
  entries++
  type = substr($3, 1, 1)
  line = $0
  # With escaped quotes out of the way, the name and a link's target are the 2nd and 4th parts.
  gsub(/\\\\/, "_", line)
  gsub(/\\"/, "_", line)
  split(line, part, "\"")
  check(part[2])
  if (type !~ /[-dlh]/) refuse(part[2] " is not a file, folder or link")
  if (type == "h") check(part[4])
  if (type == "l" && part[4] ~ /^\//) refuse("the link " part[2] " leads out of " top)
  size += $5
}

END {
  if (!entries) refuse("it is empty")
  if (!ended) refuse("it is cut off")
  if (size > room + 0) refuse("it is larger than the " room " free bytes of the data disk")
}
