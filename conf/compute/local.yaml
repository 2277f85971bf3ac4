# Threads or processes on this machine.
backend: local
