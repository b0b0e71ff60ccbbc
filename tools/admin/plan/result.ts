import type { Region } from '../../../policy/layout.js';
import { escapeControls, formatTable, print } from '../../cli/output.js';
import type { Html } from '../../formats/html-report.js';
import type { Block } from './explain.js';

/** What every form of `motley plan` arrives at. */
export interface PlanResult {
  json: object;
  blocks: Block[];
  /** Cost against stripe size. */
  chart(): Promise<Html>;
  /** Absent where the plan names no real servers. */
  layoutFor?(path: string): { regions: Region[]; reason: string };
}

export function printPlanResult({ blocks }: PlanResult): void {
  print(
    blocks
      .map((block) => (typeof block === 'string' ? escapeControls(block) : formatTable(block.header, block.rows)))
      .join('\n\n'),
  );
}

export async function writePlanReport(path: string, outcome: PlanResult): Promise<void> {
  const { htmlTable, paragraph, writePage } = await import('../../formats/html-report.js');
  const parts = outcome.blocks.map((block) =>
    typeof block === 'string' ? paragraph(block) : htmlTable(block.header, block.rows),
  );
  await writePage(path, 'motleyfs: layout plan', [...parts, await outcome.chart()]);
}
