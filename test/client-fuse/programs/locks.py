"""Locks between two mounts. Each case also runs on a local disk."""
import fcntl, os, signal, struct
from fcntl import F_GETLK, F_OFD_GETLK, F_OFD_SETLK, F_OFD_SETLKW, F_RDLCK, F_SETLK, F_SETLKW, F_UNLCK, F_WRLCK
from calls import *

FLOCK = 'hhqqi4x'


def opened(root, flags=os.O_RDWR):
    return os.open(root + '/f', os.O_CREAT | flags)


def lock(fd, command, kind, first=0, length=0):
    kind, _, first, length, _ = struct.unpack(FLOCK, fcntl.fcntl(fd, command, struct.pack(FLOCK, kind, 0, first, length, 0)))
    return kind, first, length


def try_flock(fd, kind):
    return outcome(fcntl.flock, fd, kind | fcntl.LOCK_NB)


def case_flock(a, b):
    first, second = opened(a), opened(b)
    same([try_flock(fd, fcntl.LOCK_SH) for fd in (first, second)], [None, None])
    same(try_flock(second, fcntl.LOCK_EX), 'EAGAIN')
    same(try_flock(first, fcntl.LOCK_EX), None)
    os.close(os.dup(first))
    same(try_flock(second, fcntl.LOCK_SH), 'EAGAIN')
    lock(second, F_SETLK, F_WRLCK)
    os.close(first)
    fcntl.flock(second, fcntl.LOCK_EX)


def case_close_frees_an_flock_at_once_on_its_own_mount(a, b):
    for _ in range(100):
        first, second = opened(a), opened(a)
        fcntl.flock(first, fcntl.LOCK_EX)
        os.write(first, b'x')
        os.close(first)
        same(try_flock(second, fcntl.LOCK_EX), None)
        os.close(second)


def case_ranges_split_and_merge(a, b):
    first, second = opened(a), opened(b)
    lock(first, F_OFD_SETLK, F_WRLCK, 0, 100)
    lock(first, F_OFD_SETLK, F_UNLCK, 40, 20)
    same(lock(second, F_OFD_GETLK, F_RDLCK, 50, 0), (F_WRLCK, 60, 40))
    same(lock(second, F_OFD_GETLK, F_WRLCK, 40, 20)[0], F_UNLCK)
    same(outcome(lock, second, F_SETLK, F_RDLCK, 39, 2), 'EAGAIN')
    lock(first, F_OFD_SETLK, F_WRLCK, 40, 0)
    os.close(opened(a))
    same(lock(second, F_GETLK, F_RDLCK, 50, 1), (F_WRLCK, 0, 0))
    os.close(first)
    lock(second, F_OFD_SETLKW, F_WRLCK)


def case_any_close_ends_a_process_s_locks(a, b):
    first, second = opened(a), opened(b)
    lock(first, F_SETLK, F_WRLCK)
    finish(start(os.close, first))
    same(outcome(lock, second, F_OFD_SETLK, F_WRLCK), 'EAGAIN')
    os.close(opened(a, os.O_RDONLY))
    lock(second, F_OFD_SETLK, F_WRLCK)


def case_blocking_waits_guard_a_counter(a, b):
    def count(root, take, give):
        fd, cached = opened(root), opened(root, os.O_RDONLY)
        for _ in range(25):
            take(fd)
            os.pwrite(fd, os.pread(cached, 1000, 0) + b'.', 0)
            give(fd)

    for take, give in [
        (lambda fd: fcntl.flock(fd, fcntl.LOCK_EX), lambda fd: fcntl.flock(fd, fcntl.LOCK_UN)),
        (lambda fd: lock(fd, F_SETLKW, F_WRLCK), lambda fd: lock(fd, F_SETLK, F_UNLCK)),
        (lambda fd: lock(fd, F_OFD_SETLKW, F_WRLCK), lambda fd: lock(fd, F_OFD_SETLK, F_UNLCK)),
    ]:
        put(a + '/f')
        finish(*[start(count, root, take, give) for root in (a, b, a, b)])
        same(get(b + '/f'), b'.' * 100)


def case_a_signal_ends_a_wait_and_leaves_no_lock(a, b):
    first, second = opened(a), opened(b)
    fcntl.flock(first, fcntl.LOCK_EX)
    signal.signal(signal.SIGALRM, lambda *_: None)
    signal.setitimer(signal.ITIMER_REAL, 0.2, 0.2)
    same(outcome(checked, libc.flock(second, fcntl.LOCK_EX)), 'EINTR')
    signal.setitimer(signal.ITIMER_REAL, 0)
    fcntl.flock(first, fcntl.LOCK_UN)
    same(try_flock(opened(a), fcntl.LOCK_EX), None)


def case_signals_do_not_break_mutual_exclusion(a, b):
    def count(root, take):
        fd = opened(root)
        tick(0.003)
        for _ in range(40):
            take(fd, fcntl.LOCK_EX)
            os.pwrite(fd, os.pread(fd, 1000, 0) + b'.', 0)
            take(fd, fcntl.LOCK_UN)

    for take in fcntl.flock, fcntl.lockf:
        put(a + '/f')
        finish(*[start(count, root, take) for root in (a, a, b, a)])
        same(get(b + '/f'), b'.' * 160)


def case_an_interrupted_upgrade_keeps_the_shared_lock(a, b):
    first, second = opened(a), opened(b)
    for fd in first, second:
        lock(fd, F_OFD_SETLK, F_RDLCK, 0, 10)
    tick(0.05)
    wanted = ctypes.create_string_buffer(struct.pack(FLOCK, F_WRLCK, 0, 0, 20, 0))
    same(outcome(checked, libc.fcntl(second, F_OFD_SETLKW, wanted)), 'EINTR')
    same(lock(first, F_OFD_GETLK, F_WRLCK, 0, 20), (F_RDLCK, 0, 10))


def case_close_frees_a_lock_at_once_everywhere(a, b):
    for take in lambda fd: fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB), lambda fd: lock(fd, F_OFD_SETLK, F_WRLCK):
        for root in (a, b) * 75:
            fd = opened(root)
            take(fd)
            os.write(fd, b'x')
            os.close(fd)


def case_close_frees_a_lock_while_the_kernel_reads_ahead(a, b):
    put(a + '/f', bytes(16 * MIB))
    for root in (a, b) * 10:
        reader = opened(a, os.O_RDONLY)
        fcntl.flock(reader, fcntl.LOCK_SH)
        os.posix_fadvise(reader, 0, 0, os.POSIX_FADV_DONTNEED)
        os.posix_fadvise(reader, 0, 0, os.POSIX_FADV_WILLNEED)
        os.close(reader)
        writer = opened(root)
        fcntl.flock(writer, fcntl.LOCK_EX | fcntl.LOCK_NB)
        other = opened(b)
        same(try_flock(other, fcntl.LOCK_SH), 'EAGAIN')
        os.close(other)
        os.close(writer)


def case_locks_beyond_2_to_the_53(a, b):
    first, second, far = opened(a), opened(b), 2**62
    lock(first, F_OFD_SETLK, F_WRLCK, far, 1)
    lock(second, F_OFD_SETLK, F_WRLCK, far + 1, 1)
    same(lock(second, F_OFD_GETLK, F_RDLCK, 2**53, 0), (F_WRLCK, far, 1))


main(globals())
