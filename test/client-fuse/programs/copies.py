"""copy_file_range, whether the client makes the copy itself or leaves it to the kernel."""
import mmap, os
from calls import *


def case_copies_of_every_size(a, b):
    for size in 0, 1, 4096, 65_536, 65_537, MIB, 3 * MIB + 5:
        data = os.urandom(size)
        put(f'{b}/{size}', data)
        source = os.open(f'{a}/{size}', os.O_RDONLY)
        target = os.open(f'{a}/copy{size}', os.O_CREAT | os.O_RDWR)
        while os.copy_file_range(source, target, 1 << 40):
            pass
        same(os.fstat(target).st_size, size)
        same(os.pread(target, size + 1, 0), data)
        os.close(target)
        same(get(f'{b}/copy{size}'), data)


def case_copies_of_ranges(a, b):
    data = os.urandom(2 * MIB)
    put(a + '/source', data)
    source = os.open(a + '/source', os.O_RDONLY)
    for flags in 0, os.O_SYNC:
        for start, offset, length in (7, 0, 100), (4095, 65_536, MIB + 1), (1, 70_000, 9), (2 * MIB - 3, 4 * MIB, 50):
            put(a + '/target', b'old' * 1000)
            wanted = bytearray((b'old' * 1000).ljust(offset, b'\0'))
            part = data[start : start + length]
            wanted[offset : offset + len(part)] = part
            same(get(b + '/target'), b'old' * 1000)
            target = os.open(a + '/target', os.O_WRONLY | flags)
            same(os.copy_file_range(source, target, length, start, offset), len(part))
            os.close(target)
            for root in a, b:
                same(get(root + '/target'), bytes(wanted))


def case_a_copy_includes_what_is_not_yet_flushed(a, b):
    source = os.open(a + '/source', os.O_CREAT | os.O_RDWR)
    os.write(source, b'written and mapped')
    mapped = mmap.mmap(source, 0)
    mapped[-6:] = b'MAPPED'
    target = os.open(a + '/target', os.O_CREAT | os.O_WRONLY)
    same(os.copy_file_range(source, target, 100, 0, 0), 18)
    os.close(target)
    same(get(b + '/target'), b'written and MAPPED')


def case_root_a_copy_by_a_user_clears_set_user_id(a, b):
    put(a + '/source', b'program')
    put(a + '/target')
    os.chmod(a + '/target', 0o4777)

    with user(1234):
        os.copy_file_range(os.open(a + '/source', os.O_RDONLY), os.open(a + '/target', os.O_WRONLY), 7)
    same(os.stat(b + '/target').st_mode & 0o7777, 0o777)


main(globals())
