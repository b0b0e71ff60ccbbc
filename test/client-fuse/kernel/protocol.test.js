// Compiles a C program that prints offsets, sizes and constants from linux/fuse.h, and compares them with ours.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import t from 'tap';
import * as constants from '../../../dist/client-fuse/kernel/protocol/constants.js';
import * as structs from '../../../dist/client-fuse/kernel/protocol/structs.js';
import { needs, onPath } from '../../support/needs.js';

const withHeader = needs('cc and linux/fuse.h', onPath('cc') && existsSync('/usr/include/linux/fuse.h'));

/** The minor version of the protocol that added each newer name. An older header cannot be asked about it. */
const ADDED_IN = {
  FATTR_KILL_SUIDGID: 33,
  FUSE_COMPAT_SETXATTR_IN_SIZE: 33,
  FUSE_HANDLE_KILLPRIV_V2: 33,
  FUSE_WRITE_KILL_SUIDGID: 33,
  FUSE_OPEN_KILL_SUIDGID: 33,
  FUSE_INIT_EXT: 36,
  FUSE_EXPIRE_ONLY: 38,
  FUSE_HAS_EXPIRE_ONLY: 38,
  flags2: 36,
  FOPEN_PARALLEL_DIRECT_WRITES: 38,
  FUSE_DIRECT_IO_ALLOW_MMAP: 39,
};

/** For each of our groups of constants, the C expression for the member `name`. */
const EXPRESSIONS = {
  OPCODE: (name) => `FUSE_${name}`,
  NOTIFY: (name) => `FUSE_NOTIFY_${name}`,
  INIT_FLAGS: (name) => `FUSE_${name}`,
  INIT_FLAGS2: (name) => `FUSE_${name} >> 32`,
  FATTR: (name) => `FATTR_${name}`,
  FOPEN: (name) => `FOPEN_${name}`,
  READ_FLAGS: (name) => `FUSE_READ_${name}`,
  WRITE_FLAGS: (name) => `FUSE_WRITE_${name}`,
  LK_FLAGS: (name) => `FUSE_LK_${name}`,
  LOCK_TYPE: (name) => name,
};

/** Returns the value of each C expression. */
function evaluateInC(expressions) {
  const source = `
    #include <fcntl.h>
    #include <stddef.h>
    #include <stdio.h>
    #include <sys/ioctl.h>
    #include <linux/fuse.h>
    int main(void) {
      ${expressions.map((expression) => `printf("%llu\\n", (unsigned long long)(${expression}));`).join('\n')}
      return 0;
    }`;
  const dir = mkdtempSync(join(tmpdir(), 'motley-fuse-h-'));
  try {
    const program = join(dir, 'print');
    execFileSync('cc', ['-x', 'c', '-o', program, '-'], { input: source });
    return execFileSync(program, { encoding: 'utf8' }).trim().split('\n').map(Number);
  } finally {
    rmSync(dir, { recursive: true });
  }
}

/** `ours` maps C expressions to the values that we have for them. */
function compareWithHeader(t, ours) {
  const [headerMinor] = evaluateInC(['FUSE_KERNEL_MINOR_VERSION']);
  const isInHeader = (expression) => expression.match(/\w+/g).every((word) => (ADDED_IN[word] ?? 0) <= headerMinor);
  const expressions = [];
  for (const expression of ours.keys()) {
    if (isInHeader(expression)) expressions.push(expression);
    else t.comment(`not in the header of FUSE 7.${headerMinor}: ${expression}`);
  }
  const theirs = evaluateInC(expressions);
  t.strictSame(
    Object.fromEntries(expressions.map((expression) => [expression, ours.get(expression)])),
    Object.fromEntries(expressions.map((expression, index) => [expression, theirs[index]])),
    `${expressions.length} values agree`,
  );
}

t.test('the offsets and sizes of structures are those of linux/fuse.h', withHeader, async (t) => {
  const ours = new Map();
  for (const [struct, fields] of Object.entries(structs)) {
    for (const [field, bytes] of Object.entries(fields))
      ours.set(field === 'sizeof' ? `sizeof(struct ${struct})` : `offsetof(struct ${struct}, ${field})`, bytes);
  }
  compareWithHeader(t, ours);
});

t.test('the opcodes and flags are those of linux/fuse.h', withHeader, async (t) => {
  const ours = new Map([['FUSE_KERNEL_VERSION', constants.MAJOR]]);
  for (const [name, constant] of Object.entries(constants)) {
    if (name.startsWith('FUSE_')) ours.set(name, constant);
    if (typeof constant !== 'object') continue;
    for (const [member, value] of Object.entries(constant)) ours.set(EXPRESSIONS[name](member), value);
  }
  compareWithHeader(t, ours);
});
