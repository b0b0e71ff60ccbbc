"""Usage: SEED COUNT LOCAL MOUNT... Each operation runs on LOCAL and on one of the mounts, and must have the same outcome."""
import collections, hashlib, json, os, random, stat, sys
from calls import *

seed, count, local, *mounts = sys.argv[1:]
rng = random.Random(seed)
# Each top-level directory is a file set of its own, so these may be on different metadata servers.
TOPS = [f't{seed}.{index}' for index in range(4)]


def path():
    return '/'.join([rng.choice(TOPS)] + rng.choices('de', k=rng.choice([0, 0, 0, 1, 1, 2])) + [rng.choice('fghfghde')])


def directory():
    return '/'.join([rng.choice(TOPS)] + rng.choices('de', k=rng.choice([1, 1, 2])))


def offset():
    return max(0, rng.choice([0, 0, 4096, 65536, rng.randrange(300_000), MIB]) + rng.randrange(-3, 4))


def length():
    return rng.choice([1, 100, 4096, rng.randrange(1, 20_000), rng.randrange(1, 300_000)])


def digest(data):
    return len(data), hashlib.sha1(data).hexdigest()


def shown(info):
    # The sizes and link counts of directories differ between local file systems.
    sized = () if stat.S_ISDIR(info.st_mode) else (info.st_size, info.st_nlink)
    return oct(info.st_mode), *sized


def step(name):
    """Returns a random operation on an open file."""
    at, size, mode = offset(), length(), rng.choice([0, KEEP_SIZE, KEEP_SIZE | PUNCH_HOLE])
    kind = rng.choice(['write'] * 5 + ['read'] * 4 + ['truncate', 'allocate', 'stat', 'end', 'reread'] * 2 + ['unlink'])
    return kind, at, size, mode, name


def run_step(root, fd, kind, at, size, mode, name):
    return outcome({
        'write': lambda: os.pwrite(fd, random.Random(at + size).randbytes(size), at),
        'read': lambda: digest(os.pread(fd, size, at)),
        'truncate': lambda: os.ftruncate(fd, at),
        'allocate': lambda: fallocate(fd, mode, at, size),
        'stat': lambda: shown(os.fstat(fd)),
        'end': lambda: os.lseek(fd, 0, os.SEEK_END) if stat.S_ISREG(os.fstat(fd).st_mode) else None,
        'reread': lambda: digest(get(root + name)),
        'unlink': lambda: os.unlink(root + name),
    }[kind])


def use(root, name, flags, steps):
    fd = os.open(root + name, flags, 0o644)
    try:
        return [run_step(root, fd, *each) for each in steps]
    finally:
        os.close(fd)


def use_arguments():
    name = path()
    flags = rng.choice([os.O_RDWR] * 4 + [os.O_WRONLY, os.O_RDONLY])
    for flag, chance in (os.O_CREAT, 0.7), (os.O_EXCL, 0.1), (os.O_TRUNC, 0.15), (os.O_APPEND, 0.15):
        flags |= flag if rng.random() < chance else 0
    return name, flags, [step(name) for _ in range(rng.randrange(5))]


def set_times(root, name, times):
    os.utime(root + name, ns=times)
    info = os.stat(root + name)
    return info.st_atime_ns, info.st_mtime_ns


def listing(root, name):
    return sorted((entry.name, entry.is_symlink(), entry.is_dir(follow_symlinks=False)) for entry in os.scandir(root + name))


def xattrs(root, name):
    return sorted((key, os.getxattr(root + name, key)) for key in os.listxattr(root + name) if key.startswith('user.'))


def key():
    return rng.choice(['user.a', 'user.b'])


# Each entry has a weight, the operation, and a function that draws its arguments.
OPERATIONS = {
    'use': (20, use, use_arguments),
    'read': (10, lambda r, p: digest(get(r + p)), lambda: [path()]),
    'lstat': (6, lambda r, p: shown(os.lstat(r + p)), lambda: [path()]),
    'list': (4, listing, lambda: [rng.choice([directory(), rng.choice(TOPS)])]),
    'mkdir': (6, lambda r, p: os.mkdir(r + p), lambda: [directory()]),
    'rmdir': (3, lambda r, p: os.rmdir(r + p), lambda: [directory()]),
    'unlink': (8, lambda r, p: os.unlink(r + p), lambda: [path()]),
    'rename': (8, lambda r, p, q, f: rename2(r + p, r + q, f), lambda: [path(), path(), rng.choice([0, 0, 1, 2])]),
    'move': (3, lambda r, p, q, f: rename2(r + p, r + q, f), lambda: [directory(), directory(), rng.randrange(3)]),
    'link': (4, lambda r, p, q: os.link(r + p, r + q, follow_symlinks=False), lambda: [path(), path()]),
    'symlink': (1, lambda r, t, p: os.symlink(t, r + p), lambda: [rng.choice(['f', 'g', 'd', 'd/f']), path()]),
    'readlink': (1, lambda r, p: os.readlink(r + p), lambda: [path()]),
    'truncate': (3, lambda r, p, n: os.truncate(r + p, n), lambda: [path(), offset()]),
    'chmod': (2, lambda r, p, m: os.chmod(r + p, m), lambda: [path(), 0o700 | rng.randrange(64)]),
    'times': (2, set_times, lambda: [path(), (rng.randrange(10**18), rng.randrange(10**18))]),
    'setxattr': (2, lambda r, p, *a: os.setxattr(r + p, *a), lambda: [path(), key(), rng.randbytes(9), rng.randrange(3)]),
    'removexattr': (1, lambda r, p, k: os.removexattr(r + p, k), lambda: [path(), key()]),
    'xattrs': (2, xattrs, lambda: [path()]),
}


def tree(root, name=''):
    info = os.lstat(root + name)
    if stat.S_ISDIR(info.st_mode):
        return {child: tree(root, f'{name}/{child}') for child in os.listdir(root + name) if name or child in TOPS}
    if stat.S_ISLNK(info.st_mode):
        return os.readlink(root + name)
    return shown(info), digest(get(root + name)), xattrs(root, name)


for top in TOPS:
    os.mkdir(f'{local}/{top}')
    os.mkdir(f'{mounts[0]}/{top}')
recent, successes = collections.deque(maxlen=20), collections.Counter()
weights = [weight for weight, *_ in OPERATIONS.values()]
mount = mounts[0]
for index in range(int(count)):
    [name] = rng.choices(list(OPERATIONS), weights)
    _, operation, draw = OPERATIONS[name]
    arguments = draw()
    # A mount keeps its turn for a while, so that it gets exclusive leases and uses its cache before the next recall.
    if rng.random() < 0.2:
        mount = rng.choice(mounts)
    wanted, found = (outcome(operation, root + '/', *arguments) for root in (local, mount))
    recent.append(f'{index} {mount} {name} {arguments}: {found}')
    if found != wanted:
        sys.exit('\n'.join([*recent, f'but the local directory gives {wanted}']))
    successes[name] += not (isinstance(found, str) and found.startswith('E'))
    if index % 5000 == 4999:
        print(index + 1, 'operations agree', file=sys.stderr)
for mount in mounts:
    same(tree(mount), tree(local))
print(json.dumps(successes))
