"""Usage: SEED COUNT SERVER LOCAL MOUNT... Processes on all the mounts share files, while they get a stream of signals
and the process SERVER pauses. Under a lock, each change is also made in LOCAL, and the two files must stay equal."""
import fcntl, mmap, os, random, signal, struct, sys, time
from calls import *

seed, count, server, local, *mounts = sys.argv[1:]
count, WORKERS, RECORD = int(count), range(4), 100


def lock_description(fd, kind):
    kind = fcntl.F_UNLCK if kind == fcntl.LOCK_UN else fcntl.F_WRLCK
    retry_on_eintr(fcntl.fcntl, fd, fcntl.F_OFD_SETLKW, struct.pack('hhqqi4x', kind, 0, 0, 0, 0))


LOCKS = {'flock': fcntl.flock, 'fcntl': fcntl.lockf, 'description': lock_description}


def retry_on_eintr(call, *args):
    """Python retries most calls after EINTR by itself. This is for the others."""
    while True:
        try:
            return call(*args)
        except InterruptedError:
            pass


def through_map(fd, at, data):
    if os.lseek(fd, 0, os.SEEK_END) < at + len(data):
        return None
    with mmap.mmap(fd, at + len(data)) as mapped:
        old, mapped[at:] = mapped[at:], data
        retry_on_eintr(mapped.flush)
        return old


OPERATIONS = [
    lambda fds, at, data: os.pwrite(fds['write'], data, at),
    lambda fds, at, data: os.write(fds['append'], data),
    lambda fds, at, data: os.ftruncate(fds['write'], at + len(data)),
    lambda fds, at, data: os.pread(fds['write'], 2 * len(data), at),
    lambda fds, at, data: os.pread(fds['read'], MIB, 0),
    lambda fds, at, data: os.fstat(fds['read']).st_size,
    lambda fds, at, data: through_map(fds['write'], at, data),
]


def descriptors(path):
    modes = {'write': os.O_RDWR, 'read': os.O_RDONLY, 'append': os.O_WRONLY | os.O_APPEND}
    return {name: os.open(path, flags) for name, flags in modes.items()}


def record(worker, index):
    return b'%d %d' % (worker, index) + b'.' * (RECORD - 1 - len(b'%d %d' % (worker, index))) + b'\n'


def work(worker):
    rng, mount = random.Random(f'{seed}/{worker}'), mounts[worker % len(mounts)]
    files = {name: (descriptors(f'{mount}/{name}'), descriptors(f'{local}/{name}')) for name in LOCKS}
    log, records = descriptors(mount + '/log')['append'], descriptors(mount + '/records')['write']
    tick(0.005)
    for index in range(count):
        name = rng.choice(list(LOCKS))
        ours, twin = files[name]
        LOCKS[name](ours['write'], fcntl.LOCK_EX)
        # This fails if another process has been granted the lock too.
        fcntl.flock(twin['read'], fcntl.LOCK_EX | fcntl.LOCK_NB)
        for _ in range(rng.randrange(1, 4)):
            # Python closes a descriptor with each map, which releases the process's `fcntl` locks.
            operation = rng.choice(OPERATIONS[:-1] if name == 'fcntl' else OPERATIONS)
            at, data = rng.randrange(40_000), rng.randbytes(rng.choice([1, 300, 9000]))
            same((name, index, retry_on_eintr(operation, ours, at, data)), (name, index, operation(twin, at, data)))
        fcntl.flock(twin['read'], fcntl.LOCK_UN)
        LOCKS[name](ours['write'], fcntl.LOCK_UN)
        same(os.write(log, record(worker, index)), RECORD)
        os.pwrite(records, record(worker, index), (index * len(WORKERS) + worker) * RECORD)
    os.fsync(log)
    os.fsync(records)


def pause_now_and_then():
    rng = random.Random(seed)
    while not os.path.exists(local + '/done'):
        time.sleep(rng.uniform(0.3, 2))
        os.kill(int(server), signal.SIGSTOP)
        time.sleep(rng.choice([0.2, 1.6]))
        os.kill(int(server), signal.SIGCONT)


for name in [*LOCKS, 'log', 'records']:
    put(f'{local}/{name}')
    put(f'{mounts[0]}/{name}')
pauses, workers = start(pause_now_and_then), [start(work, worker) for worker in WORKERS]
try:
    finish(*workers)
finally:
    put(local + '/done')
    finish(pauses)
for mount in mounts:
    for name in LOCKS:
        same(get(f'{mount}/{name}'), get(f'{local}/{name}'))
    same(get(mount + '/records'), b''.join(record(worker, index) for index in range(count) for worker in WORKERS))
    lines = get(mount + '/log').splitlines(keepends=True)
    same(sorted(lines, key=lambda line: line[0]), [record(worker, index) for worker in WORKERS for index in range(count)])
