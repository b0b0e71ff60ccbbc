import type { Client } from '../core/client.js';
import type { Mounted, MountOptions } from '../mounted.js';

export function mountWithFuseNative(_client: Client, _path: string, _options: MountOptions): Promise<Mounted> {
  return Promise.reject(new Error('not written yet'));
}
