"""Does what `env --default-signal COMMAND...` does, for an image whose env lacks that option."""
import os
import signal
import sys

for number in signal.valid_signals():
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, signal.SIG_DFL)
os.execvp(sys.argv[1], sys.argv[1:])
