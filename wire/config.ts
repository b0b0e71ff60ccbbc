// The schema of `cluster.json`, and the reading of files from the cluster's directory.
import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { z } from 'zod';
import { codeOf, messageOf } from '../base/errno.js';
import { decodeText, parseJson } from '../base/text.js';
import { deviceClass, natural, serverId } from './model/basics.js';
import { settings } from './model/view.js';

export const CONFIG_FORMAT = 1;
export const CONFIG_FILE = 'cluster.json';
export const SECRET_FILE = 'secret';

const server = z.strictObject({
  id: serverId,
  /** The address that others dial. */
  host: z.string().default('127.0.0.1'),
  /** The address to listen on, if it differs from `host`. */
  listen: z.string().optional(),
  /** With 0, the server takes any free port. */
  port: natural.max(65535).default(0),
  /** The port for Prometheus, on the same address. With 0, the server takes any free port. */
  metricsPort: natural.max(65535).optional(),
  /** An external server is started on its own machine with `motley mds` or `motley dataserver`, not by `motley up`. */
  external: z.boolean().optional(),
});

const emulatedDevice = z.strictObject({
  /** The fixed cost of a random request, which is one that does not start where the last one ended. */
  alphaSeconds: z.number().min(0).max(10),
  sequentialAlphaSeconds: z.number().min(0).max(10),
  bytesPerSecond: z.number().positive(),
});
export type EmulatedDevice = z.infer<typeof emulatedDevice>;

const metadataConfig = server.extend({ emulateCallsPerSecond: z.number().positive().optional() });
export type MetadataConfig = z.infer<typeof metadataConfig>;

const dataConfig = server.extend({ class: deviceClass, dir: z.string(), emulate: emulatedDevice.optional() });
export type DataConfig = z.infer<typeof dataConfig>;

const command = z.array(z.string()).min(1);

/** Relative paths in `cluster.json` start from its directory. */
export const clusterConfig = z.strictObject({
  format: z.literal(CONFIG_FORMAT, { error: `this version reads only format ${CONFIG_FORMAT}` }),
  id: z.string().min(1).max(64),
  store: z.string(),
  /** The initial settings. They are read only once, when the store is new. */
  settings: settings.partial().optional(),
  tls: z.strictObject({ ca: z.string(), cert: z.string().optional(), key: z.string().optional() }).optional(),
  /**
   * EQP runs these to suspend or wake a server. Each is a program and its arguments; `{id}` and `{host}` are replaced.
   */
  hooks: z
    .strictObject({
      suspend: command.optional(),
      wake: command.optional(),
      timeoutSeconds: z.number().positive().optional(),
    })
    .optional(),
  metadataServers: z.array(metadataConfig),
  dataServers: z.array(dataConfig).default([]),
});
export type ClusterConfig = z.infer<typeof clusterConfig>;

const KEYS = [
  clusterConfig,
  metadataConfig,
  dataConfig,
  emulatedDevice,
  settings,
  clusterConfig.shape.tls.unwrap(),
  clusterConfig.shape.hooks.unwrap(),
].flatMap(({ shape }) => Object.keys(shape));

/** A reviver for `JSON.parse`, which accepts keys and device classes in any letter case. */
function normalizeCase(key: string, value: unknown): unknown {
  if (typeof value === 'string') return key.toLowerCase() === 'class' ? value.toLowerCase() : value;
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  const result = new Map<string, unknown>();
  for (const [given, each] of Object.entries(value)) {
    const name = KEYS.find((known) => known.toLowerCase() === given.toLowerCase()) ?? given;
    if (result.has(name)) throw new Error(`"${name}" is given twice; keep one`);
    result.set(name, each);
  }
  return Object.fromEntries(result);
}

export function readFromCluster(dir: string, file: string): Buffer {
  try {
    return readFileSync(resolve(dir, file));
  } catch (cause) {
    const absent = file === CONFIG_FILE && ['ENOENT', 'ENOTDIR'].includes(codeOf(cause));
    if (absent) throw new Error(`there is no cluster in ${dir}; make one with "motley up ${dir}"`, { cause });
    const remedy =
      codeOf(cause) === 'EACCES' ? "run this as the cluster's owner" : "copy it from the cluster's directory";
    throw new Error(`cannot read ${resolve(dir, file)} (${codeOf(cause)}); ${remedy}`, { cause });
  }
}

export function requireCluster(dir: string): void {
  readFromCluster(dir, CONFIG_FILE);
}

export function readConfig(dir: string): ClusterConfig {
  const bytes = readFromCluster(dir, CONFIG_FILE);
  try {
    return clusterConfig.parse(parseJson(decodeText(bytes), normalizeCase));
  } catch (cause) {
    const issue = cause instanceof z.ZodError ? cause.issues[0] : undefined;
    const problem = issue ? `${issue.path.join('.') || 'top level'}: ${issue.message}` : messageOf(cause);
    throw new Error(`${join(dir, CONFIG_FILE)} is not valid: ${problem}`, { cause });
  }
}
