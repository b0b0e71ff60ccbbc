"""POSIX on one directory. Each case also runs on a local disk, which shows that its expectations are right."""
import ctypes, mmap, os, socket, stat
from calls import *


def case_special_files(a, b):
    os.mkfifo(a + '/fifo')
    os.mknod(a + '/device', stat.S_IFCHR | 0o600, os.makedev(300, 70_000))
    server = socket.socket(socket.AF_UNIX)
    server.bind(a + '/socket')
    server.listen()
    socket.socket(socket.AF_UNIX).connect(a + '/socket')
    kinds = [stat.S_IFMT(os.stat(f'{b}/{name}').st_mode) for name in ('fifo', 'device', 'socket')]
    same(kinds, [stat.S_IFIFO, stat.S_IFCHR, stat.S_IFSOCK])
    same(os.stat(b + '/device').st_rdev, os.makedev(300, 70_000))
    writer = start(put, a + '/fifo', b'through')
    same(get(a + '/fifo'), b'through')
    finish(writer)


def case_root_supplementary_groups(a, b):
    put(a + '/f', b'x')
    os.chown(a + '/f', 1, 500)
    os.chmod(a + '/f', 0o640)
    with user(1000, 499, 500):
        same((get(b + '/f'), outcome(put, b + '/f')), (b'x', 'EACCES'))
        put(b + '/own')
        same([outcome(os.chown, b + '/own', -1, gid) for gid in (500, 501)], [None, 'EPERM'])
    with user(1000, 499):
        same(outcome(get, b + '/f'), 'EACCES')


def case_root_sticky_and_set_group_id_directories(a, b):
    os.mkdir(a + '/d')
    os.chown(a + '/d', 0, 500)
    os.chmod(a + '/d', 0o3777)
    with user(1000):
        os.close(os.open(a + '/d/f', os.O_CREAT, 0o2777))
        os.mkdir(a + '/d/sub', 0o755)
    found = [os.stat(f'{b}/d/{name}') for name in ('f', 'sub')]
    same([(info.st_gid, info.st_mode & 0o7777) for info in found], [(500, 0o777), (500, 0o2755)])
    with user(1001):
        same([outcome(os.unlink, b + '/d/f'), outcome(os.rename, b + '/d/f', b + '/d/g')], ['EPERM'] * 2)
    with user(1000):
        os.unlink(b + '/d/f')


def case_root_changes_drop_set_id_bits(a, b):
    changes = {
        'write': lambda fd: os.write(fd, b'x'),
        'truncate': lambda fd: os.ftruncate(fd, 1),
        'allocate': lambda fd: fallocate(fd, 0, 0, 10),
        'punch': lambda fd: fallocate(fd, KEEP_SIZE | PUNCH_HOLE, 0, 1),
    }
    for name, change in changes.items():
        for uid, mode in (0, 0o6777), (1000, 0o777):
            path = f'{a}/{name}{uid}'
            put(path, b'data')
            os.chmod(path, 0o6777)
            with user(uid):
                change(os.open(path, os.O_WRONLY))
            same((name, oct(os.stat(path).st_mode & 0o7777)), (name, oct(mode)))


def case_extended_attributes(a, b):
    put(a + '/f')
    os.setxattr(a + '/f', 'user.empty', b'')
    os.setxattr(a + '/f', b'user.\xff', bytes(range(256)))
    same(outcome(os.setxattr, a + '/f', 'user.empty', b'x', os.XATTR_CREATE), 'EEXIST')
    same(outcome(os.setxattr, a + '/f', 'user.none', b'x', os.XATTR_REPLACE), 'ENODATA')
    same((os.getxattr(b + '/f', 'user.empty'), os.getxattr(b + '/f', b'user.\xff')), (b'', bytes(range(256))))
    os.removexattr(b + '/f', b'user.\xff')
    same([name for name in os.listxattr(b + '/f') if name.startswith('user.')], ['user.empty'])
    same([outcome(call, b + '/f', 'user.none') for call in (os.getxattr, os.removexattr)], ['ENODATA'] * 2)


def case_rename_flags(a, b):
    put(a + '/f', b'file')
    os.makedirs(a + '/p/d')
    same(outcome(rename2, a + '/f', a + '/p/d', NOREPLACE), 'EEXIST')
    same(outcome(rename2, a + '/f', a + '/none', EXCHANGE), 'ENOENT')
    rename2(a + '/f', a + '/p/d', EXCHANGE)
    rename2(a + '/p/d', a + '/p/e', NOREPLACE)
    same((get(b + '/p/e'), os.listdir(b + '/f')), (b'file', []))


def case_holes(a, b):
    fd = os.open(a + '/f', os.O_CREAT | os.O_RDWR)
    os.write(fd, b'x' * 3 * MIB)
    os.fsync(fd)
    fallocate(fd, KEEP_SIZE | PUNCH_HOLE, MIB - 5, MIB + 10)
    os.ftruncate(fd, 5 * MIB)
    same(get(b + '/f'), b'x' * (MIB - 5) + bytes(MIB + 10) + b'x' * (MIB - 5) + bytes(2 * MIB))
    same([os.lseek(fd, at * MIB, os.SEEK_HOLE) / MIB for at in range(5)], [1, 1, 3, 3, 4])
    same([outcome(os.lseek, fd, at * MIB, os.SEEK_DATA) for at in range(4)], [0, 2 * MIB, 2 * MIB, 'ENXIO'])
    same(outcome(os.lseek, fd, 5 * MIB, os.SEEK_HOLE), 'ENXIO')
    same(round(os.fstat(fd).st_blocks * 512 / MIB), 2)
    fallocate(fd, KEEP_SIZE, 5 * MIB, 2 * MIB)
    same((os.fstat(fd).st_size, round(os.fstat(fd).st_blocks * 512 / MIB)), (5 * MIB, 4))
    os.ftruncate(fd, 0)
    same(os.fstat(fd).st_blocks, 0)


def case_open_but_unlinked(a, b):
    fd = os.open(a + '/f', os.O_CREAT | os.O_RDWR)
    os.unlink(a + '/f')
    os.write(fd, b'abcdef')
    os.ftruncate(fd, 4)
    os.fchmod(fd, 0o600)
    info = os.fstat(fd)
    same((info.st_nlink, info.st_size, info.st_mode & 0o777, os.pread(fd, 9, 0)), (0, 4, 0o600, b'abcd'))
    same((get(f'/proc/self/fd/{fd}'), os.listdir(b)), (b'abcd', []))


def case_memory_maps(a, b):
    fd = os.open(a + '/f', os.O_CREAT | os.O_RDWR)
    os.ftruncate(fd, 3 * MIB)
    data = os.urandom(3 * MIB - 200)
    with mmap.mmap(fd, 3 * MIB) as mapped:
        mapped[100:-100] = data
        same(os.pread(fd, 50, 100), data[:50])
        os.pwrite(fd, b'written', 0)
        same(mapped[:7], b'written')
        mapped.flush()
    os.close(fd)
    same(get(b + '/f'), b'written' + bytes(93) + data + bytes(100))


def case_times_before_1970(a, b):
    put(a + '/f')
    os.utime(a + '/f', ns=(-1, -1_000_000_000_123_456_789))
    info = os.stat(b + '/f')
    same((info.st_atime_ns, info.st_mtime_ns), (-1, -1_000_000_000_123_456_789))


def case_large_offsets(a, b):
    fd = os.open(a + '/f', os.O_CREAT | os.O_RDWR)
    os.ftruncate(fd, 5 << 30)
    for edge in 2 << 30, 4 << 30:
        os.pwrite(fd, b'across', edge - 3)
    os.close(fd)
    fd = os.open(b + '/f', os.O_RDONLY)
    same([os.pread(fd, 10, (gib << 30) - 5) for gib in (2, 3, 4)], [b'\0\0across\0\0', bytes(10), b'\0\0across\0\0'])
    same(os.fstat(fd).st_size, 5 << 30)
    assert 0 < os.fstat(fd).st_blocks * 512 < MIB


def case_seekdir_after_removals(a, b):
    for index in range(1200):
        os.mknod(f'{a}/{index}')
    libc.opendir.restype = libc.readdir.restype = ctypes.c_void_p
    libc.telldir.restype = ctypes.c_long
    stream = ctypes.c_void_p(libc.opendir(os.fsencode(b)))

    def read():
        entry = libc.readdir(stream)
        return entry and ctypes.string_at(entry + 19).decode()

    places = [(libc.telldir(stream), read()) for _ in range(1202)]
    same((read(), len({name for _, name in places})), (None, 1202))
    for _, name in places[20:30]:
        outcome(os.unlink, f'{b}/{name}')
    for index in 5, 1100, 600, 40, 1201:
        libc.seekdir(stream, ctypes.c_long(places[index][0]))
        same(read(), places[index][1])
    put(a + '/late')
    libc.rewinddir(stream)
    assert 'late' in iter(read, None)


def case_listing_gives_true_attributes(a, b):
    for size in range(60):
        put(f'{a}/{size}', bytes(size))
    found = {entry.name: (entry.inode(), entry.stat().st_size) for entry in os.scandir(b)}
    same(found, {str(size): (os.stat(f'{a}/{size}').st_ino, size) for size in range(60)})


def case_a_map_does_not_undo_writes_to_its_page(a, _):
    def store(mapped):
        while mapped[4094] == 0:
            mapped[4095] = (mapped[4095] + 1) % 256

    put(a + '/f', bytes(4096))
    fd = os.open(a + '/f', os.O_RDWR)
    mapped = mmap.mmap(fd, 4096)
    pid = start(store, mapped)
    try:
        for offset in range(1000):
            os.pwrite(fd, b'W', offset)
    finally:
        mapped[4094] = 1
        finish(pid)
    mapped.close()
    os.close(fd)
    same(get(a + '/f')[:1000], b'W' * 1000)


def case_one_write_can_ignore_append(a, _):
    noappend = 0x20
    fd = os.open(a + '/f', os.O_CREAT | os.O_WRONLY | os.O_APPEND)
    os.write(fd, b'0123456789')
    # Linux has RWF_NOAPPEND from 6.9.
    known = outcome(os.pwritev, fd, [b'ab'], 0, noappend) != 'ENOTSUP'
    os.pwrite(fd, b'end', 4)
    os.close(fd)
    same(get(a + '/f'), b'ab23456789end' if known else b'0123456789end')


def case_root_a_write_takes_capabilities_away_at_once(a, _):
    put(a + '/f')
    fd = os.open(a + '/f', os.O_WRONLY)
    for _ in range(2):
        os.setxattr(a + '/f', 'security.capability', bytes([1, 0, 0, 2, 0, 32]) + bytes(14))
        os.write(fd, b'x')
        same(outcome(os.getxattr, a + '/f', 'security.capability'), 'ENODATA')


main(globals())
