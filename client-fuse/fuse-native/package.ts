// Loads the optional package fuse-native, and declares the types of the parts that we use.
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { messageOf } from '../../base/errno.js';

const PACKAGE = 'fuse-native';
/** The flag of dlopen(3) that keeps a library loaded after dlclose. Node has no constant for it. */
const RTLD_NODELETE = 0x1000;

/** The package's callback. `status` is 0, a count of bytes or a negative errno. */
export type Reply = (status: number, ...results: unknown[]) => void;
export type Operation = (...args: [...unknown[], Reply]) => void;

/** A mount of the package. The members with an underscore are its internals, which workarounds.ts replaces. */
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
 * The package's addon needs libfuse.so.2, which few systems still have. The package ships that library, but under a
 * file name that the dynamic loader does not look for. Once we have loaded it into the process, the loader finds it by
 * its soname.
 */
function loadBundledLibfuse(entry: string): void {
  const { lib } = createRequire(entry)('fuse-shared-library') as { lib: string };
  try {
    process.dlopen({ exports: {} }, lib, constants.dlopen.RTLD_NOW | RTLD_NODELETE);
  } catch {
    // Node throws because the library is not an addon, but it stays loaded. If it did not load, loading the addon
    // fails.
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
