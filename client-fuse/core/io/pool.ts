import { BufferPool } from '../../../base/buffers.js';

/** The maximum size of one read or write of a file. */
export const REQUEST_BYTES = 1 << 20;

/** The buffers for requests from the kernel, for write-behind and for read-ahead. */
export const dataPool = new BufferPool(96 << 20);
