import type { ByteString } from '../../wire/model/basics.js';
import { kernelTimeoutMs, TIMEOUT_SLACK_MS } from './nodes.js';

/** Nothing shows when the kernel uses a missing name, so a recall may have to wait this long for it to expire. */
const MAX_TIMEOUT_MS = 200;
const REMEMBERED_MISSES = 16_384;
const MAX_DIRECTORIES = 1024;
const MAX_NAMES_PER_DIRECTORY = 64;

export interface CachedMisses {
  names: Set<ByteString>;
  /** By then they have all expired. */
  untilMs: number;
}

const FNV_PRIME = 0x01000193;

function hashOf(parent: number, name: ByteString): number {
  let hash = Math.imul(parent, FNV_PRIME);
  for (let index = 0; index < name.length; index++) hash = Math.imul(hash ^ name.charCodeAt(index), FNV_PRIME);
  return hash >>> 0;
}

/** The names whose absence the kernel has cached. Only one that is missed again is, because most are created next. */
export class MissingNames {
  /** The hashes of recent misses. A collision only makes a miss be cached once more or once less. */
  private readonly missed = new Uint32Array(REMEMBERED_MISSES);
  /** By directory. */
  private readonly cached = new Map<number, CachedMisses>();

  /** Records a miss that the directory's lease covers for `validMs`. Returns for how long the kernel may cache it. */
  record(parent: number, name: ByteString, validMs: number): number {
    const timeoutMs = Math.min(MAX_TIMEOUT_MS, kernelTimeoutMs(validMs));
    const hash = hashOf(parent, name);
    if (timeoutMs === 0 || this.missed[hash % REMEMBERED_MISSES] !== hash) {
      this.missed[hash % REMEMBERED_MISSES] = hash;
      return 0;
    }
    const nowMs = performance.now();
    if (this.cached.size >= MAX_DIRECTORIES) this.dropExpired(nowMs);
    const known = this.cached.get(parent);
    const misses = known && known.untilMs > nowMs ? known : { names: new Set<ByteString>(), untilMs: 0 };
    const isFull = known ? misses.names.size >= MAX_NAMES_PER_DIRECTORY : this.cached.size >= MAX_DIRECTORIES;
    if (isFull) return 0;
    misses.names.add(name);
    misses.untilMs = Math.max(misses.untilMs, nowMs + timeoutMs + TIMEOUT_SLACK_MS);
    this.cached.set(parent, misses);
    return timeoutMs;
  }

  /** Returns the names in the directory that the kernel may still take for missing, and forgets them. */
  take(parent: number): CachedMisses | undefined {
    const misses = this.cached.get(parent);
    this.cached.delete(parent);
    return misses && misses.untilMs > performance.now() ? misses : undefined;
  }

  private dropExpired(nowMs: number): void {
    for (const [parent, { untilMs }] of this.cached) if (untilMs <= nowMs) this.cached.delete(parent);
  }
}
