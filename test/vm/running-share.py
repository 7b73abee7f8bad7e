"""Prints the share of two seconds that did not pass in gaps of over 15 ms."""
import time

start = last = time.monotonic()
stood = 0.0
while last - start < 2:
    now = time.monotonic()
    if now - last > 0.015:
        stood += now - last
    last = now
print(1 - stood / (last - start))
