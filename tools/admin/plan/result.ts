import type { Region } from '../../../policy/layout/layout.js';
import { escapeControls, formatTable, print } from '../../cli/output.js';
import type { Html } from '../../formats/html-report.js';
import type { Block } from './explain.js';

/** The result of any form of `motley plan`. */
export interface PlanResult {
  json: object;
  blocks: Block[];
  /** Draws the cost against the stripe size. */
  chart(): Promise<Html>;
  /** Returns the layout that `--apply` gives to `path`. The paper's model names no real servers, so it lacks this. */
  layoutFor?(path: string): { regions: Region[]; reason: string };
}

export function printPlanResult({ blocks }: PlanResult): void {
  print(
    blocks
      .map((block) => (typeof block === 'string' ? escapeControls(block) : formatTable(block.header, block.rows)))
      .join('\n\n'),
  );
}

export async function writePlanReport(path: string, result: PlanResult): Promise<void> {
  const { htmlTable, paragraph, writePage } = await import('../../formats/html-report.js');
  const sections = result.blocks.map((block) =>
    typeof block === 'string' ? paragraph(block) : htmlTable(block.header, block.rows),
  );
  await writePage(path, 'motleyfs: layout plan', [...sections, await result.chart()]);
}
