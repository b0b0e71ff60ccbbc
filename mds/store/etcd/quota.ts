import { readFileSync } from 'node:fs';
import { get as getPlain, type IncomingMessage } from 'node:http';
import { get as getSecure } from 'node:https';
import { text } from 'node:stream/consumers';
import type { EtcdAddress } from '../url.js';
import { FIRST_ATTEMPT_MS, type EtcdEndpoints } from './endpoints.js';

const DEFAULT_QUOTA_BYTES = 2 * 2 ** 30;
const QUOTA_READ_MS = 10_000;
/** New files are refused when less than this part of the quota is left, for history, heartbeats and deletions. */
const MARGIN_FRACTION = 1 / 3;
const MAX_MARGIN_BYTES = 256 << 20;
/** Once full, the store stays so until this part of the margin is free beyond it, so that the state does not flicker. */
const HYSTERESIS_FRACTION = 1 / 4;
/** etcd writes its file this long after a commit, so its size leaves the latest ones out. */
export const LAG_MS = 200;
/** A page that is split is half empty. */
const WRITE_AMPLIFICATION = 2;

/** Before version 3.6, etcd tells its quota only among its metrics. */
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
  return quota < 0 ? Infinity : quota || DEFAULT_QUOTA_BYTES;
}

/** How near etcd is to its quota, beyond which it takes no write at all, not even a heartbeat. */
export class EtcdQuota {
  quotaBytes = DEFAULT_QUOTA_BYTES;
  usedBytes = 0;
  /** Whether it has been found full with its history compacted. */
  full = false;
  private quotaAtMs = -Infinity;
  /** The commits that `usedBytes` may not have yet. Undefined in a process that never measures. */
  private recent: { atMs: number; bytes: number }[] | undefined;
  private recentBytes = 0;

  constructor(
    private readonly etcd: EtcdEndpoints,
    private readonly address: EtcdAddress,
  ) {}

  get marginBytes(): number {
    return Math.min(MAX_MARGIN_BYTES, MARGIN_FRACTION * this.quotaBytes);
  }

  /** By an estimate that errs on the safe side. */
  get mayBeFull(): boolean {
    return this.full || this.usedBytes + WRITE_AMPLIFICATION * this.recentBytes > this.quotaBytes - this.marginBytes;
  }

  /** Follows a `measure` that has nothing in it which compacting would free. */
  updateFull(): void {
    const limitBytes = this.quotaBytes - this.marginBytes;
    this.full = this.usedBytes > limitBytes - (this.full ? HYSTERESIS_FRACTION * this.marginBytes : 0);
  }

  recordWrite(bytes: number): void {
    if (this.recent?.push({ atMs: performance.now(), bytes })) this.recentBytes += bytes;
  }

  /** Returns whether etcd has raised its alarm. */
  async measure(): Promise<boolean> {
    const askedAtMs = performance.now();
    this.recent ??= [];
    if (askedAtMs - this.quotaAtMs > QUOTA_READ_MS) {
      this.quotaAtMs = askedAtMs;
      const quotas = this.address.endpoints.map((endpoint) => readQuota(this.address, endpoint));
      // Where the metrics cannot be read, the last figure stands, or else etcd's default.
      this.quotaBytes = await Promise.any(quotas).catch(() => this.quotaBytes);
    }
    const status = await this.etcd.send((_kv, options, node) => node.maintenance.status(options), FIRST_ATTEMPT_MS);
    this.usedBytes = Number(status.dbSizeInUse) || Number(status.dbSize);
    this.recent = this.recent.filter(({ atMs }) => atMs > askedAtMs - LAG_MS);
    this.recentBytes = this.recent.reduce((total, { bytes }) => total + bytes, 0);
    return status.errors.some((error) => error.includes('NOSPACE'));
  }
}
