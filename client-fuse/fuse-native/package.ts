import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { messageOf } from '../../base/errno.js';

const PACKAGE = 'fuse-native';
const RTLD_NODELETE = 0x1000;

/** Takes 0, a count or a negative errno, and then the call's results. */
export type Reply = (status: number, ...results: unknown[]) => void;
export type Operation = (...args: [...unknown[], Reply]) => void;

/** The package is optional and has no types. The members with an underscore are the ones that repairs.ts replaces. */
export interface Fuse {
  mount(done: (error: Error | null) => void): void;
  unmount(done: (error: Error | null) => void): void;
  _fuseOptions(): string;
  _handlers: ((call: Buffer, ...args: number[]) => void)[];
  _op_fgetattr(this: unknown, reply: Reply, path: string, fd: number): void;
  _op_getxattr(reply: Reply, path: string, name: string, out: Buffer): void;
  _op_listxattr(reply: Reply, path: string, out: Buffer): void;
}

export interface FuseClass {
  new (path: string, operations: Record<string, Operation>, options: { timeout: false }): Fuse;
  unmount(path: string, done: (error: Error | null) => void): void;
}

/**
 * The addon asks for libfuse.so.2, which few systems still have. The package brings that library, but under a name
 * that the loader does not look for. Once it is in the process, the loader knows it by its soname.
 */
function loadBundledLibfuse(entry: string): void {
  const { lib } = createRequire(entry)('fuse-shared-library') as { lib: string };
  try {
    process.dlopen({ exports: {} }, lib, constants.dlopen.RTLD_NOW | RTLD_NODELETE);
  } catch {
    // Node complains that it is no addon, but it stays loaded. If it does not, loading the addon says so.
  }
}

export function loadFuseNative(): FuseClass {
  const require = createRequire(import.meta.url);
  let entry: string | undefined;
  try {
    entry = require.resolve(PACKAGE);
    loadBundledLibfuse(entry);
    return require(entry) as FuseClass;
  } catch (cause) {
    const problem = entry ? `does not load (${messageOf(cause).split('\n')[0]})` : 'is not installed';
    const remedy = `run "npm ${entry ? 'rebuild' : 'install'} ${PACKAGE}", or mount without --driver`;
    throw new Error(`the optional package ${PACKAGE} ${problem}; ${remedy}`, { cause });
  }
}
