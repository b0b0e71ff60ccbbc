import { readFileSync } from 'node:fs';
import { get as getPlain, type IncomingMessage } from 'node:http';
import { get as getSecure } from 'node:https';
import { text } from 'node:stream/consumers';
import type { EtcdAddress } from '../url.js';
import { FIRST_ATTEMPT_MS, type EtcdEndpoints } from './endpoints.js';

const DEFAULT_QUOTA_BYTES = 2 * 2 ** 30;
const QUOTA_READ_MS = 10_000;
/**
 * New files are refused when less than this fraction of the quota is left. It is kept for history, heartbeats and
 * deletions.
 */
const MARGIN_FRACTION = 1 / 3;
const MAX_MARGIN_BYTES = 256 << 20;
/** A full store counts as full until this fraction of the margin is free as well, so that the state does not flap. */
const HYSTERESIS_FRACTION = 1 / 4;
/** etcd writes its file this long after a commit, so its size leaves the latest ones out. */
export const LAG_MS = 200;
/** A write may take twice its size in etcd's file, because a page that has just been split is half empty. */
const WRITE_AMPLIFICATION = 2;

/** Before version 3.6, etcd reports its quota only in its metrics. */
async function readQuota({ tls }: EtcdAddress, endpoint: string): Promise<number> {
  const read = (path: string | undefined): Buffer | undefined => (path ? readFileSync(path) : undefined);
  const options = { agent: false, signal: AbortSignal.timeout(FIRST_ATTEMPT_MS) };
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    const request = tls
      ? getSecure(
          `https://${endpoint}/metrics`,
          { ...options, ca: read(tls.ca), cert: read(tls.cert), key: read(tls.key) },
          resolve,
        )
      : getPlain(`http://${endpoint}/metrics`, options, resolve);
    request.on('error', reject);
  });
  const quota = Number(/^etcd_server_quota_backend_bytes (\S+)$/m.exec(await text(response))?.[1]);
  if (Number.isNaN(quota)) throw new Error('the metrics have no quota');
  // To etcd, a negative quota means no limit, and 0 means the default.
  return quota < 0 ? Infinity : quota || DEFAULT_QUOTA_BYTES;
}

/** Tracks how near etcd is to its quota. Beyond the quota it takes no write at all, not even a heartbeat. */
export class EtcdQuota {
  quotaBytes = DEFAULT_QUOTA_BYTES;
  usedBytes = 0;
  /** Whether etcd was still full after its history had been compacted. */
  full = false;
  private quotaAtMs = -Infinity;
  /** The commits that `usedBytes` may not include yet. It stays undefined in a process that never measures. */
  private recent: { atMs: number; bytes: number }[] | undefined;
  private recentBytes = 0;

  constructor(
    private readonly etcd: EtcdEndpoints,
    private readonly address: EtcdAddress,
  ) {}

  get marginBytes(): number {
    return Math.min(MAX_MARGIN_BYTES, MARGIN_FRACTION * this.quotaBytes);
  }

  /** An estimate that errs towards "full". */
  get mayBeFull(): boolean {
    return this.full || this.usedBytes + WRITE_AMPLIFICATION * this.recentBytes > this.quotaBytes - this.marginBytes;
  }

  /** Call this after a `measure` that followed compaction, so that `usedBytes` includes nothing that could be freed. */
  updateFull(): void {
    const limitBytes = this.quotaBytes - this.marginBytes;
    this.full = this.usedBytes > limitBytes - (this.full ? HYSTERESIS_FRACTION * this.marginBytes : 0);
  }

  recordWrite(bytes: number): void {
    if (!this.recent) return;
    this.recent.push({ atMs: performance.now(), bytes });
    this.recentBytes += bytes;
  }

  /** Updates the quota and the used bytes. Returns whether etcd has raised its NOSPACE alarm. */
  async measure(): Promise<boolean> {
    const askedAtMs = performance.now();
    this.recent ??= [];
    if (askedAtMs - this.quotaAtMs > QUOTA_READ_MS) {
      this.quotaAtMs = askedAtMs;
      const quotas = this.address.endpoints.map((endpoint) => readQuota(this.address, endpoint));
      this.quotaBytes = await Promise.any(quotas).catch(() => {
        // No node's metrics can be read, so keep the last known quota, which at first is etcd's default.
        return this.quotaBytes;
      });
    }
    const status = await this.etcd.send((_kv, options, node) => node.maintenance.status(options), FIRST_ATTEMPT_MS);
    this.usedBytes = Number(status.dbSizeInUse) || Number(status.dbSize);
    this.recent = this.recent.filter(({ atMs }) => atMs > askedAtMs - LAG_MS);
    this.recentBytes = this.recent.reduce((total, { bytes }) => total + bytes, 0);
    return status.errors.some((error) => error.includes('NOSPACE'));
  }
}
