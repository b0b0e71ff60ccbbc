import { spawn, type StdioOptions } from 'node:child_process';
import { accessSync, closeSync, constants, writeFileSync } from 'node:fs';
import { checkSyscall, codeOf } from '../base/errno.js';
import { native } from '../base/native.js';
import { deviceAt } from './mount-table.js';
import { SUBTYPE, type MountOptions } from './mounted.js';

const DEVICE = '/dev/fuse';

/** Says why this user cannot mount here, if so. */
export function fuseProblem(): string | undefined {
  try {
    accessSync(DEVICE, constants.R_OK | constants.W_OK);
    return undefined;
  } catch (error) {
    if (codeOf(error) === 'ENOENT')
      return `there is no ${DEVICE}; run "modprobe fuse", or start the container with --device ${DEVICE}`;
    return `you may not open ${DEVICE}; have root run "chmod 666 ${DEVICE}"`;
  }
}

/** The options of a mount that both drivers give. */
export function commonOptions({ clusterDir, readOnly }: MountOptions): string[] {
  const source = clusterDir.replace(/[\\,]/g, '\\$&');
  return [`fsname=${source}`, `subtype=${SUBTYPE}`, 'default_permissions', 'noatime', ...(readOnly ? ['ro'] : [])];
}

function run(args: string[], socket?: number): Promise<void> {
  const stdio: StdioOptions = ['ignore', 'ignore', 'pipe', socket ?? 'ignore'];
  const child = spawn('fusermount3', args, { stdio, env: { ...process.env, _FUSE_COMMFD: '3', LC_ALL: 'C' } });
  let complaint = '';
  child.stderr?.on('data', (chunk: Buffer) => (complaint += chunk.toString()));
  return new Promise((resolve, reject) => {
    child.on('error', () => reject(new Error('fusermount3 is not installed; install the package fuse3')));
    child.on('close', (status) =>
      status === 0 ? resolve() : reject(new Error(complaint.trim().replaceAll('\n', '; '))),
    );
  });
}

/** Mounting and unmounting through the set-uid helper, so that neither needs root. */
export const fusermount = {
  /** Returns the descriptor on which the kernel's requests come. */
  async mount(path: string, wanted: MountOptions): Promise<number> {
    const problem = fuseProblem();
    if (problem) throw new Error(problem);
    const options = commonOptions(wanted);
    if (wanted.allowOther) options.push('allow_other');
    const pair = new Int32Array(2);
    checkSyscall(native.socketPair(pair), 'socketpair');
    const [ours = -1, theirs = -1] = pair;
    try {
      await run(['-o', options.join(','), '--', path], theirs);
      return checkSyscall(native.receiveDescriptor(ours), 'receive the descriptor from fusermount3');
    } finally {
      closeSync(ours);
      closeSync(theirs);
    }
  },

  /** A `lazy` one succeeds even while programs use the mount. */
  unmount(path: string, lazy: boolean): Promise<void> {
    return run([lazy ? '-uz' : '-u', '--', path]);
  },

  /** Only root can. For others the kernel asks for 128 KiB at a time, which the client's own read-ahead serves. */
  widenReadAhead(path: string, bytes: number): void {
    try {
      writeFileSync(`/sys/class/bdi/${deviceAt(path)}/read_ahead_kb`, String(bytes / 1024));
    } catch {
      // See above.
    }
  },
};
