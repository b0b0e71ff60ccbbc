"""Usage: MOUNT DATA_SERVER_PID METADATA_SERVER_PID. Makes calls under a stream of signals while a server is stopped.
The mount has two directories: the data of `here` is on that data server, and the data of `elsewhere` is not."""
import os, signal, sys, threading, time
from calls import *

a, data_server, metadata_server = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
LINES = [b'%04d\n' % index for index in range(200)]


@contextlib.contextmanager
def stopped(pid, seconds):
    """Stops a process until the end of the block, or for at most `seconds`."""
    timer = threading.Timer(seconds, os.kill, [pid, signal.SIGCONT])
    os.kill(pid, signal.SIGSTOP)
    # The timer's thread inherits the blocked signal, so the signals go only to this thread.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
    timer.start()
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGALRM])
    try:
        yield
    finally:
        timer.cancel()
        os.kill(pid, signal.SIGCONT)


def appender(name, flags=0):
    return os.open(f'{a}/{name}', os.O_CREAT | os.O_WRONLY | os.O_APPEND | flags)


put(a + '/here/f', b'data')
stuck, logs = os.open(a + '/here/f', os.O_RDWR), [appender('elsewhere/log'), appender('here/synced', os.O_DSYNC), appender('here/log')]
tick(0.005)

with stopped(data_server, 50):
    same(outcome(checked, libc.read(stuck, ctypes.create_string_buffer(4), 4)), 'EINTR')
    same([libc.write(logs[0], line, len(line)) for line in LINES], [5] * len(LINES))
    # The truncation waits for the write before it, and must not take effect once it has been cancelled.
    os.pwrite(stuck, b'more', 4)
    same(outcome(checked, libc.ftruncate(stuck, ctypes.c_int64(0))), 'EINTR')
for log, server in (logs[1], data_server), (logs[2], metadata_server):
    with stopped(server, 2.5):
        for line in LINES[:5]:
            os.write(log, line)

signal.setitimer(signal.ITIMER_REAL, 0)
for fd in stuck, *logs:
    os.close(fd)
same(get(a + '/here/f'), b'datamore')
same([get(f'{a}/{name}') for name in ('elsewhere/log', 'here/synced', 'here/log')], [b''.join(LINES[:n]) for n in (200, 5, 5)])
