"""usage: reap-daemon.py STATUS-FILE COMMAND...

Runs a command, and exits with its status. A second process stays behind, outside the service's cgroup,
as the parent of any daemon that the command leaves. It writes the status of the last one to the file,
and holds a lock on that file until then.
"""
import ctypes
import fcntl
import os
import sys

PR_SET_CHILD_SUBREAPER = 36
status_path, *command = sys.argv[1:]


def as_in_shell(wait_status):
    code = os.waitstatus_to_exitcode(wait_status)
    return code if code >= 0 else 128 - code


def write(path, text):
    with open(path, "w") as file:
        file.write(text)


from_reaper, to_caller = os.pipe()
if os.fork():
    os.close(to_caller)
    sys.exit(int(os.read(from_reaper, 8) or 1))

os.setsid()
ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
status_file = open(status_path, "w")
fcntl.flock(status_file, fcntl.LOCK_EX)
child = os.fork()
if child == 0:
    os.execvp(command[0], command)

write("/sys/fs/cgroup/cgroup.procs", "0")
write("/proc/self/oom_score_adj", "-1000")
for descriptor in {int(name) for name in os.listdir("/proc/self/fd")} - {to_caller, status_file.fileno()}:
    os.closerange(descriptor, descriptor + 1)
last = ""
while True:
    try:
        pid, wait_status = os.wait()
    except ChildProcessError:
        break
    if pid != child:
        last = as_in_shell(wait_status)
        continue
    try:
        os.write(to_caller, b"%d" % as_in_shell(wait_status))
    except BrokenPipeError:
        pass  # The caller has been ended, and the daemon may still run.
status_file.write(f"{last}\n")
status_file.close()
