// `motley top` shows the cluster's load as it changes. sampler.ts queries the servers, rates.ts turns their totals into
// rates, and frame.ts formats the resulting sample (sample.ts). The dashboard shows the same samples.

import { sleep } from '../../../base/timing.js';
import { print } from '../../cli/output.js';
import { formatFrame, redrawSequence } from './frame.js';
import { usersOf, type Sample } from './sample.js';
import { Sampler } from './sampler.js';

export interface TopOptions {
  intervalSeconds: number;
  count: number;
  json: boolean;
}

function printRecord(sample: Sample): void {
  const { time, running, emulated, dataServers, metadataServers, fairness, unsettled, health } = sample;
  const users = fairness ? usersOf(sample) : null;
  const unsettledFiles = unsettled?.length ?? null;
  print(JSON.stringify({ time, running, emulated, dataServers, metadataServers, users, unsettledFiles, health }));
}

/** The terminal's modes are left alone, so that there is nothing to restore however the command ends. */
function printFrame(sample: Sample, first: boolean): void {
  const { stdout } = process;
  const frame = formatFrame(sample);
  if (stdout.isTTY && process.env.TERM !== 'dumb')
    stdout.write(redrawSequence(frame, stdout.columns || 80, stdout.rows || 24));
  else print(first ? frame : `\n${frame}`);
}

/** Fails if the cluster is not running at the start. After that, it keeps running through any outage. */
export async function top(dir: string, { intervalSeconds, count, json }: TopOptions): Promise<void> {
  const sampler = await Sampler.open(dir);
  try {
    // Rates need two samples, so the first is not shown.
    const baseline = await sampler.sample();
    if (!baseline.running)
      throw new Error(`no metadata server answers; if the cluster is not running, start it with "motley up ${dir}"`);
    let sampledAtMs = performance.now();
    for (let shown = 0; shown < count; shown++) {
      await sleep(Math.max(0, sampledAtMs + 1000 * intervalSeconds - performance.now()));
      sampledAtMs = performance.now();
      const sample = await sampler.sample();
      if (json) printRecord(sample);
      else printFrame(sample, shown === 0);
    }
  } finally {
    sampler.close();
  }
}
