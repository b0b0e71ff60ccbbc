// Measures and prints the suites' figures.
import { readFileSync } from 'node:fs';
import { required } from '../../../../policy/assert.js';
import { formatTable, print } from '../../../cli/output.js';

export const KIB = 1 << 10;
export const MIB = 1 << 20;

export type Row = (string | number)[];

export function printTable(title: string, header: readonly string[], rows: readonly Row[]): void {
  print(`\n${title}\n${formatTable(header, rows)}`);
}

export function formatPercent(fraction: number): string {
  return `${Math.round(100 * fraction)}%`;
}

/** Gives a rate as MiB/s with one decimal, and without the unit. */
export function formatMib(bytesPerSecond: number): string {
  return (bytesPerSecond / MIB).toFixed(1);
}

/** The largest resident size that a process has had. */
export function peakMemoryMib(pid: number): number {
  const kib = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1];
  return Math.round(Number(required(kib, `the peak memory of process ${pid}`)) / 1024);
}

export async function measureSeconds(work: () => Promise<unknown>): Promise<number> {
  const startMs = performance.now();
  await work();
  return (performance.now() - startMs) / 1000;
}
