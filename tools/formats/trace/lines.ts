import { withLocation } from '../input/errors.js';
import { lineBatches } from '../input/text.js';
import type { TraceRequest } from './request.js';

/** A format with a record on each line. It adds requests to `batch`, and throws a `ValueError` for a bad line. */
export interface LineFormat {
  read(line: string, batch: TraceRequest[]): void;
  /** Requests that it held back to the end. */
  finish?(): TraceRequest[];
}

export async function* lineRequests(
  path: string,
  chunks: AsyncIterable<string>,
  format: LineFormat,
): AsyncGenerator<TraceRequest[]> {
  for await (const { firstLine, lines } of lineBatches(path, chunks)) {
    const batch: TraceRequest[] = [];
    lines.forEach((text, index) => {
      const line = text.trim();
      try {
        if (line) format.read(line, batch);
      } catch (error) {
        throw withLocation(error, path, firstLine + index);
      }
    });
    yield batch;
  }
  yield format.finish?.() ?? [];
}
