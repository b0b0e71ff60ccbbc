import { spawn, type StdioOptions } from 'node:child_process';
import { accessSync, closeSync, constants, writeFileSync } from 'node:fs';
import { checkSyscall, codeOf } from '../base/errno.js';
import { native } from '../base/native.js';
import { at } from '../policy/assert.js';
import { deviceAt } from './mount-table.js';
import { SUBTYPE, type MountOptions } from './mounted.js';

const DEVICE = '/dev/fuse';

/** Returns the reason why this user cannot use FUSE on this machine, or undefined if there is none. */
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

/** Returns the mount options that both drivers use. */
export function commonOptions({ clusterDir, readOnly }: MountOptions): string[] {
  const source = clusterDir.replace(/[\\,]/g, '\\$&');
  const options = [`fsname=${source}`, `subtype=${SUBTYPE}`, 'default_permissions', 'noatime'];
  if (readOnly) options.push('ro');
  return options;
}

/** For a mount, fusermount3 sends the open /dev/fuse back over `socket`, whose descriptor it finds in _FUSE_COMMFD. */
function runFusermount(args: string[], socket?: number): Promise<void> {
  const stdio: StdioOptions = ['ignore', 'ignore', 'pipe', socket ?? 'ignore'];
  const child = spawn('fusermount3', args, { stdio, env: { ...process.env, _FUSE_COMMFD: '3', LC_ALL: 'C' } });
  let stderr = '';
  // The pipe is missing if the process could not be started, which the `error` event reports.
  child.stderr?.on('data', (chunk: Buffer) => {
    stderr += chunk.toString();
  });
  return new Promise((resolve, reject) => {
    child.on('error', () => reject(new Error('fusermount3 is not installed; install the package fuse3')));
    child.on('close', (status) => {
      if (status === 0) resolve();
      else reject(new Error(stderr.trim().replaceAll('\n', '; ')));
    });
  });
}

/** Mounts and unmounts through the set-uid program fusermount3, so that neither needs root. */
export const fusermount = {
  /** Returns the descriptor from which the kernel's requests are read. */
  async mount(path: string, wanted: MountOptions): Promise<number> {
    const problem = fuseProblem();
    if (problem) throw new Error(problem);
    const options = commonOptions(wanted);
    if (wanted.allowOther) options.push('allow_other');
    const pair = new Int32Array(2);
    checkSyscall(native.socketPair(pair), 'socketpair');
    const ours = at(pair, 0);
    const theirs = at(pair, 1);
    try {
      await runFusermount(['-o', options.join(','), '--', path], theirs);
      return checkSyscall(native.receiveDescriptor(ours), 'receive the descriptor from fusermount3');
    } finally {
      closeSync(ours);
      closeSync(theirs);
    }
  },

  /** A `lazy` unmount succeeds even while programs use the mount. */
  unmount(path: string, lazy: boolean): Promise<void> {
    return runFusermount([lazy ? '-uz' : '-u', '--', path]);
  },

  /** Sets the kernel's read-ahead for a mount, if this user may. */
  trySetReadAhead(path: string, bytes: number): void {
    try {
      writeFileSync(`/sys/class/bdi/${deviceAt(path)}/read_ahead_kb`, String(bytes / 1024));
    } catch {
      // Only root may. For other users the kernel reads 128 KiB at a time, which the client's own read-ahead serves.
    }
  },
};
