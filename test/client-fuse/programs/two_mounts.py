"""What two clients may rely on. `a` and `b` are one directory through two mounts, with the default caching."""
import fcntl, mmap, os, shutil, sqlite3, subprocess
from calls import *


def case_appends(a, b):
    def append(root, indexes):
        for index in indexes:
            put(root + '/log', f'{root} {index}\n'.encode(), 'ab')

    wanted = [f'{root} {index}' for index in range(500) for root in (a, b)]
    for index in range(500):
        append(a, [index])
        append(b, [index])
    for root in a, b:
        same(get(root + '/log').decode().splitlines(), wanted)
    os.unlink(a + '/log')
    finish(*[start(append, root, range(500)) for root in (a, b)])
    for root in a, b:
        same(sorted(get(root + '/log').decode().splitlines()), sorted(wanted))


def case_alternate_records_of_a_shared_file(a, b):
    records = [os.urandom(47_008) for _ in range(200)]

    def write(root, first):
        fd = os.open(root + '/f', os.O_CREAT | os.O_WRONLY)
        for index in range(first, 200, 2):
            os.pwrite(fd, records[index], index * 47_008)
        os.close(fd)

    finish(start(write, a, 0), start(write, b, 1))
    for root in a, b:
        same(get(root + '/f'), b''.join(records))


def case_open_sees_what_was_closed(a, b):
    for size in 10, 10, 5000, 3, 0, 2 * MIB, 2 * MIB, 70_000:
        for write in put, replace, lambda path, data: (os.unlink(path), put(path, data)):
            data = os.urandom(size)
            write(a + '/f', data)
            with open(b + '/f', 'rb') as file:
                same((os.fstat(file.fileno()).st_size, file.read()), (size, data))


def case_open_drops_cached_pages_even_if_size_and_time_are_the_same(a, b):
    put(a + '/f', bytes(9000))
    held = open(b + '/f', 'rb')
    for _ in range(10):
        data = os.urandom(9000)
        put(a + '/f', data, 'r+b')
        os.utime(a + '/f', (1, 1))
        with open(b + '/f', 'rb') as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as mapped:
            same((mapped[:], file.read()), (data, data))
    held.close()


def case_sendfile_sees_what_was_closed(a, b):
    for size in range(100, 1000, 100):
        put(a + '/f', bytes(size))
        fd = os.open(b + '/f', os.O_RDONLY)
        same(os.sendfile(os.pipe()[1], fd, 0, 4096), size)
        os.close(fd)


def case_open_after_the_old_file_was_found_under_another_name(a, b):
    put(a + '/log', b'0')
    for index in range(1, 10):
        get(b + '/log')
        os.rename(a + '/log', f'{a}/log.{index}')
        put(a + '/log', b'%d' % index)
        same((get(f'{b}/log.{index}'), get(b + '/log')), (b'%d' % (index - 1), b'%d' % index))


def case_open_after_another_call_met_a_replaced_name(a, b):
    put(a + '/f')
    for index in range(10):
        get(b + '/f')
        replace(a + '/f', b'between')
        os.truncate(b + '/f', 1)
        replace(a + '/f', b'%d' % index)
        same(get(b + '/f'), b'%d' % index)


def case_changes_by_name_reach_the_file_that_replaced_it(a, b):
    put(a + '/f')
    get(b + '/f')
    replace(a + '/f', b'')
    os.chmod(b + '/f', 0o600)
    with open(a + '/f') as file:
        same(os.fstat(file.fileno()).st_mode & 0o777, 0o600)
    get(b + '/f')
    replace(a + '/f', b'')
    os.setxattr(b + '/f', 'user.k', b'v')
    with open(a + '/f') as file:
        same(os.getxattr(file.fileno(), 'user.k'), b'v')


def case_a_replaced_directory_is_listed_afresh(a, b):
    os.mkdir(a + '/d')
    for index in range(6):
        os.listdir(b + '/d')
        shutil.rmtree(a + '/d') if index % 2 else os.rename(a + '/d', f'{a}/old{index}')
        os.mkdir(a + '/d')
        put(f'{a}/d/{index}')
        same(os.listdir(b + '/d'), [str(index)])


def case_renaming_a_directory_that_the_other_mount_has_renamed(a, b):
    for name in 'p/d/below', 'q', 'r':
        os.makedirs(f'{b}/{name}')
    os.rename(a + '/p/d', a + '/q/d')
    os.rename(b + '/q/d', b + '/r/d')
    os.rename(a + '/r/d', a + '/q/e')
    os.rename(b + '/q/e', b + '/r/e')
    same(os.listdir(a + '/r/e'), ['below'])


def case_root_a_change_drops_set_id_bits_that_the_other_mount_has_set(a, b):
    def change_as_nobody(change, fd):
        os.setuid(65534)
        change(fd)

    changes = [lambda fd: os.write(fd, b'x'), lambda fd: fallocate(fd, 0, 0, 10)]
    for flags in 0, os.O_APPEND:
        put(a + '/f', b'data')
        fd = os.open(a + '/f', os.O_WRONLY | flags)
        for change in changes:
            os.chmod(b + '/f', 0o6777)
            finish(start(change_as_nobody, change, fd))
            same(os.stat(b + '/f').st_mode & 0o7777, 0o777)
        os.close(fd)


def case_appends_count_as_blocks_at_once(a, b):
    # "tar --sparse" takes a file without blocks for one hole, and does not read it.
    with open(a + '/log', 'ab', buffering=0) as file:
        for size in 10, 70_000, 900_000:
            file.write(b'x' * size)
            status = os.fstat(file.fileno())
            assert 512 * status.st_blocks >= status.st_size, status


def while_running(work, check):
    pid = start(work)
    try:
        while (ended := os.waitpid(pid, os.WNOHANG))[0] == 0:
            check()
    except BaseException:
        finish(pid)
        raise
    same(ended[1], 0)


def case_a_name_replaced_in_a_tight_loop(a, b):
    put(a + '/f', b'000')
    seen = [0]

    def check():
        os.stat(b + '/f')
        os.chmod(b + '/f', 0o644)
        os.truncate(b + '/f', 3)
        seen.append(int(get(b + '/f')))

    while_running(lambda: [replace(a + '/f', b'%03d' % index) for index in range(300)], check)
    check()
    same((seen, seen[-1]), (sorted(seen), 299))


def case_a_replaced_name_with_many_readers(a, b):
    def read():
        while (seen := get(b + '/f')) != b'last':
            same(len(seen), 3)

    put(a + '/f', b'000')
    readers = [start(read) for _ in range(3)]
    for index in range(200):
        replace(a + '/f', b'%03d' % index)
    replace(a + '/f', b'last')
    finish(*readers)


def case_a_symbolic_link_replaced_in_a_tight_loop(a, b):
    put(a + '/f', b'x')
    os.symlink('f', a + '/link')

    def work():
        for _ in range(400):
            os.symlink('f', a + '/new')
            os.rename(a + '/new', a + '/link')

    while_running(work, lambda: same((os.lstat(b + '/link').st_size, os.readlink(b + '/link'), get(b + '/link')), (1, 'f', b'x')))


def case_racing_creates(a, b):
    def create(root, tag):
        for index in range(100):
            put(f'{root}/shared{index}', tag, 'ab')
            if outcome(put, f'{root}/only{index}', tag, 'xb') != 'EEXIST':
                put(root + '/wins', b'.', 'ab')

    finish(start(create, a, b'a'), start(create, b, b'b'))
    same({bytes(sorted(get(f'{a}/shared{index}'))) for index in range(100)}, {b'ab'})
    same(len(get(b + '/wins')), 100)


def case_racing_creates_and_unlinks_of_one_name(a, b):
    def churn(root):
        for _ in range(300):
            put(root + '/f')
            assert outcome(os.unlink, root + '/f') in (None, 'ENOENT')

    finish(*[start(churn, root) for root in (a, b, a, b)])


def case_stale_attributes(a, b):
    data = os.urandom(40 * 50_000)

    def copy():
        with open(a + '/f', 'wb', buffering=0) as file:
            for at in range(0, len(data), 50_000):
                file.write(data[at : at + 50_000])
                subprocess.run(['ls', '-l', b], check=True, stdout=subprocess.DEVNULL)

    while_running(copy, lambda: [entry.stat() for entry in os.scandir(b)])
    same(get(b + '/f'), data)


def case_offsets_up_to_2_to_the_53(a, b):
    end = 2**53 - 1
    fd = os.open(a + '/f', os.O_CREAT | os.O_RDWR)
    os.ftruncate(fd, end)
    same((outcome(os.ftruncate, fd, end + 1), outcome(os.pwrite, fd, b'x', end)), ('EFBIG', 'EFBIG'))
    same(os.pread(fd, 10, end - 4), bytes(4))
    os.pwrite(fd, b'last', end - 4)
    os.close(fd)
    fd = os.open(b + '/f', os.O_RDONLY)
    same((os.fstat(fd).st_size, os.pread(fd, 10, end - 6)), (end, b'\0\0last'))


def case_sqlite(a, b):
    def connect(root):
        return sqlite3.connect(root + '/db', timeout=100, isolation_level=None)

    def count(root):
        db = connect(root)
        for _ in range(25):
            db.execute('begin immediate')
            db.execute('insert into t select coalesce(max(n), 0) + 1, randomblob(3000) from t')
            db.execute('commit')

    connect(a).execute('create table t (n, filler)').connection.close()
    finish(start(count, a), start(count, b))
    same([n for n, in connect(b).execute('select n from t order by n')], list(range(1, 51)))
    same(connect(a).execute('pragma integrity_check').fetchall(), [('ok',)])


def case_fsync_shows_what_others_have_synced(a, b):
    put(a + '/f', bytes(3 * MIB))
    writer = os.open(a + '/f', os.O_WRONLY)
    readers = [os.open(b + '/f', flags) for flags in (os.O_RDONLY, os.O_RDWR)]
    mapped = mmap.mmap(readers[0], 4096, prot=mmap.PROT_READ)
    for size in range(3 * MIB, 4 * MIB, 200_000):
        data = os.urandom(size)
        os.pwrite(writer, data, 0)
        os.utime(writer, (1, 1))
        os.fsync(writer)
        for fd in readers:
            os.fsync(fd)
            same((os.fstat(fd).st_size, mapped[:], os.pread(fd, 5 * MIB, 0)), (size, data[:4096], data))


def case_a_truncation_is_not_undone_by_an_appender(a, b):
    fd = os.open(a + '/log', os.O_CREAT | os.O_WRONLY | os.O_APPEND)
    for prepare in lambda: None, lambda: get(a + '/log'), lambda: os.fsync(fd):
        os.write(fd, b'synced\n')
        os.fsync(fd)
        os.write(fd, b'old\n' * 500)
        prepare()
        os.truncate(b + '/log', 0)
        os.write(fd, b'new\n')
        os.fsync(fd)
        same(get(b + '/log'), b'new\n')


def case_an_append_below_a_truncation_stays(a, b):
    fd = os.open(a + '/log', os.O_CREAT | os.O_WRONLY | os.O_APPEND)
    os.write(fd, b'first\n')
    put(b + '/log', b'second\n', 'ab')
    os.truncate(b + '/log', 9)
    os.close(fd)
    same(get(b + '/log'), b'first\nsec')


def case_a_writer_that_does_not_know_of_a_truncation(a, b):
    for before in b'', b'x' * 5000:
        fd = os.open(f'{a}/f{len(before)}', os.O_CREAT | os.O_RDWR)
        os.write(fd, before)
        # Reading the data flushes it to its server.
        os.pread(fd, 1, 0)
        put(f'{b}/f{len(before)}')
        os.pwrite(fd, b'after', 0)
        os.close(fd)
        same(get(f'{b}/f{len(before)}'), b'after')


def case_open_sees_a_replaced_link_or_fifo(a, b):
    for name in 'xy':
        put(f'{a}/{name}', name.encode())
    for name in 'xyxy':
        os.symlink(name, a + '/new')
        os.rename(a + '/new', a + '/link')
        same(get(b + '/link'), name.encode())
    os.mkfifo(b + '/pipe')
    replace(a + '/pipe', b'file')
    same(os.read(os.open(b + '/pipe', os.O_RDONLY | os.O_NONBLOCK), 9), b'file')


def case_root_file_handles(a, b):
    def handle_of(path):
        handle = ctypes.create_string_buffer(bytes([128]), 136)
        checked(libc.name_to_handle_at(AT_FDCWD, path.encode(), handle, ctypes.byref(ctypes.c_int()), 0))
        return handle

    def open_on_b(handle):
        fd = libc.open_by_handle_at(os.open(b, os.O_RDONLY), handle, os.O_RDONLY)
        checked(fd)
        return fd

    os.makedirs(a + '/d/below')
    for name in 'd/f', 'gone':
        put(f'{a}/{name}', b'data')
    file, directory, gone = (handle_of(f'{a}/{name}') for name in ('d/f', 'd/below', 'gone'))
    os.rename(a + '/d', a + '/e')
    os.unlink(a + '/gone')
    same(os.read(open_on_b(file), 9), b'data')
    same(os.readlink(f'/proc/self/fd/{open_on_b(directory)}'), b + '/e/below')
    same(outcome(open_on_b, gone), 'ESTALE')


def case_sqlite_in_wal_mode_is_refused_on_a_second_mount(a, b):
    first = sqlite3.connect(a + '/db', isolation_level=None)
    first.executescript('pragma journal_mode = wal; create table t (n); insert into t values (1)')
    shared = os.open(b + '/db-shm', os.O_RDWR)
    same(outcome(fcntl.lockf, shared, fcntl.LOCK_SH | fcntl.LOCK_NB, 1, 128), 'ENOLCK')
    first.close()
    same(sqlite3.connect(b + '/db').execute('select n from t').fetchall(), [(1,)])


main(globals())
