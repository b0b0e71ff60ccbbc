"""System calls that Python lacks, and the utilities that the test programs share."""
import contextlib, ctypes, errno, os, signal, sys, time, traceback

libc = ctypes.CDLL(None, use_errno=True)
NOREPLACE, EXCHANGE, WHITEOUT = 1, 2, 4
KEEP_SIZE, PUNCH_HOLE, COLLAPSE_RANGE, ZERO_RANGE = 1, 2, 8, 16
AT_FDCWD = -100
MIB = 1 << 20


def checked(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def rename2(old, new, flags):
    checked(libc.renameat2(AT_FDCWD, os.fsencode(old), AT_FDCWD, os.fsencode(new), flags))


def fallocate(fd, mode, offset, length):
    checked(libc.fallocate(fd, mode, ctypes.c_int64(offset), ctypes.c_int64(length)))


def outcome(call, *args):
    """Returns the call's result, or the name of its errno."""
    try:
        return call(*args)
    except OSError as error:
        return errno.errorcode[error.errno]


def same(found, wanted):
    assert found == wanted, f'found {found!r:.300}, wanted {wanted!r:.300}'


def put(path, data=b'', mode='wb'):
    with open(path, mode, buffering=0) as file:
        file.write(data)


def get(path):
    with open(path, 'rb') as file:
        return file.read()


def replace(path, data):
    put(path + '.new', data)
    os.rename(path + '.new', path)


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, 'timed out'
        time.sleep(0.02)


def start(work, *args):
    """Runs `work` in a child process."""
    pid = os.fork()
    if pid:
        return pid
    try:
        work(*args)
        os._exit(0)
    except BaseException:
        traceback.print_exc()
        os._exit(1)


def finish(*pids):
    same([os.waitpid(pid, 0)[1] for pid in pids], [0] * len(pids))


def tick(seconds):
    """From now on, this process gets a signal every `seconds`, which a handler ignores."""
    signal.signal(signal.SIGALRM, lambda *_: None)
    signal.setitimer(signal.ITIMER_REAL, seconds, seconds)


@contextlib.contextmanager
def user(uid, *groups):
    os.setgroups(groups)
    os.setegid(uid)
    os.seteuid(uid)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(0)


def main(cases):
    """Runs one case. The arguments are its name, and the paths of one empty directory on two mounts."""
    os.umask(0)
    cases[sys.argv[1]](*sys.argv[2:])
    signal.setitimer(signal.ITIMER_REAL, 0)
