import { dirname } from 'node:path';
import { sum } from '../../../policy/numbers.js';
import { formatSize } from '../../cli/units.js';
import { isEmulated, progressOf, thenCleanUp, type RunControl } from '../run.js';
import { overallSeconds, Team, type TimeInterval } from '../team.js';
import { claimFiles, removeFiles } from './files.js';
import { fileOf, ioSettings, transfersPerProcess, type IoOptions, type IoSettings } from './options.js';
import type { IoJobs, Pass, PassResult } from './rank.js';

/** One timed phase: a row of IOR's table. */
export interface IoResult {
  access: 'write' | 'read';
  iteration: number;
  bytes: number;
  /** Over `totalSeconds`, from the first open to the last close. */
  bytesPerSecond: number;
  /** Over `accessSeconds`. */
  iops: number;
  /** The mean time of a transfer in the fastest process. */
  latencySeconds: number;
  openSeconds: number;
  /** Includes the fsync of -e. */
  accessSeconds: number;
  closeSeconds: number;
  totalSeconds: number;
}

export interface IoReport {
  settings: IoSettings;
  emulated: boolean;
  /** Whether the data was checked. Wrong data gives no report, but an error. */
  verified: boolean;
  results: IoResult[];
}

/** Runs a benchmark in the manner of IOR, and prints nothing but progress. */
export async function runIo(options: IoOptions): Promise<IoReport> {
  const settings = ioSettings(options);
  const ours = await claimFiles(settings);
  const emulated = await isEmulated(dirname(settings.file));
  const script = new URL('./rank.js', import.meta.url);
  const work = Team.with(script, settings.processes, options.signal, async (team: Team<IoJobs>) => {
    await team.run('prepare', () => settings);
    const results: IoResult[] = [];
    for (let iteration = 0; iteration < settings.iterations; iteration++) {
      if (settings.write && !settings.useExisting) await removeFiles(ours);
      results.push(...(await new Iteration(team, settings, options, iteration).run()));
    }
    return results;
  });
  const results = await thenCleanUp(work, async (failed) => {
    // A file that an earlier run wrote, and that this one could not read, is left to be looked at.
    if (!settings.keep && (settings.write || !failed)) await removeFiles(ours);
  });
  return { settings, emulated, verified: settings.checkWrite || settings.checkRead, results };
}

class Iteration {
  /** By rank. After a write that met its deadline, only these are read. */
  private written: number[] | undefined;

  constructor(
    private readonly team: Team<IoJobs>,
    private readonly settings: IoSettings,
    private readonly control: RunControl,
    private readonly index: number,
  ) {}

  async run(): Promise<IoResult[]> {
    const { write, checkWrite, read, checkRead, reorder, deadlineSeconds } = this.settings;
    const results: IoResult[] = [];
    if (write) {
      const ranks = await this.pass('write', 0, { access: 'write', check: false, deadlineSeconds });
      this.written = ranks.map(({ transfers }) => transfers);
      results.push(this.reduce('write', ranks));
    }
    if (checkWrite) await this.pass('check', reorder ? 2 : 0, { access: 'read', check: true, deadlineSeconds: 0 });
    if (read) {
      const ranks = await this.pass('read', reorder ? 1 : 0, { access: 'read', check: checkRead, deadlineSeconds });
      results.push(this.reduce('read', ranks));
    }
    return results;
  }

  /** Each process does the transfers of the one `shift` ranks on. */
  private async pass(
    name: string,
    shift: number,
    kind: Pick<Pass, 'access' | 'check' | 'deadlineSeconds'>,
  ): Promise<PassResult[]> {
    const { team, settings } = this;
    if (kind.access === 'read') {
      await team.run('dropCache', (rank) => (settings.filePerProcess || rank === 0 ? fileOf(settings, rank) : null));
    }
    // Iterations differ, so that stale data shows. The last has the given signature, for a later run to check.
    const signature = settings.signature + (settings.write ? settings.iterations - 1 - this.index : 0);
    const passOf = (rank: number): Pass => {
      const owner = (rank + shift) % settings.processes;
      return { ...kind, settings, signature, owner, transfers: this.written?.[owner] ?? transfersPerProcess(settings) };
    };
    const transfers = this.written ? sum(this.written) : transfersPerProcess(settings) * settings.processes;
    const label = settings.iterations > 1 ? `${name} ${this.index + 1}/${settings.iterations}` : name;
    const progress = progressOf(this.control, label, transfers * settings.transferBytes, formatSize);
    const ranks = await team.run('pass', passOf, progress);
    failIfWrong(ranks, settings);
    return ranks;
  }

  private reduce(access: IoResult['access'], ranks: PassResult[]): IoResult {
    const seconds = (spanOf: (rank: PassResult) => TimeInterval): number => overallSeconds(ranks.map(spanOf));
    const transfers = sum(ranks, (rank) => rank.transfers);
    const bytes = transfers * this.settings.transferBytes;
    const accessSeconds = seconds((rank) => rank.access);
    const totalSeconds = seconds((rank) => [rank.open[0], rank.close[1]]);
    return {
      access,
      iteration: this.index,
      bytes,
      bytesPerSecond: bytes / totalSeconds,
      iops: transfers / accessSeconds,
      latencySeconds: Math.min(...ranks.map((rank) => overallSeconds([rank.access]) / rank.transfers)),
      openSeconds: seconds((rank) => rank.open),
      accessSeconds,
      closeSeconds: seconds((rank) => rank.close),
      totalSeconds,
    };
  }
}

function failIfWrong(ranks: readonly PassResult[], settings: IoSettings): void {
  const wrong = ranks.flatMap((rank) => rank.wrong ?? []);
  const [first] = wrong.sort((a, b) => a.path.localeCompare(b.path) || a.offset - b.offset);
  if (!first) return;
  const share = `${sum(wrong, ({ transfers }) => transfers)} of ${sum(ranks, ({ transfers }) => transfers)}`;
  const hint = settings.write ? '' : '; it is damaged, or was not written by bench io with the same -G';
  throw new Error(`wrong data in ${first.path}, first at offset ${first.offset} (${share} transfers differ)${hint}`);
}
