import type { Region } from '../../policy/layout.js';
import { plain, print, table } from '../cli/output.js';
import type { Html } from '../report/page.js';
import type { Block } from './explain.js';

/** What every form of `motley plan` arrives at. */
export interface Outcome {
  json: object;
  blocks: Block[];
  /** Cost against stripe size. */
  chart(): Promise<Html>;
  /** Absent where the plan names no real servers. */
  layoutFor?(path: string): { regions: Region[]; reason: string };
}

export function printOutcome({ blocks }: Outcome): void {
  print(
    blocks.map((block) => (typeof block === 'string' ? plain(block) : table(block.header, block.rows))).join('\n\n'),
  );
}

export async function writeOutcome(path: string, outcome: Outcome): Promise<void> {
  const { htmlTable, paragraph, writePage } = await import('../report/page.js');
  const parts = outcome.blocks.map((block) =>
    typeof block === 'string' ? paragraph(block) : htmlTable(block.header, block.rows),
  );
  await writePage(path, 'motleyfs: layout plan', [...parts, await outcome.chart()]);
}
