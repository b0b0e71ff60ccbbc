import { isAbsolute } from 'node:path';

export type StoreAddress = SqliteAddress | EtcdAddress | PostgresAddress;

export interface SqliteAddress {
  engine: 'sqlite';
  path: string;
}

export interface EtcdAddress {
  engine: 'etcd';
  /** Each is `host:port`. */
  endpoints: string[];
  /** The prefix of all the store's keys in etcd. It ends with a slash. */
  prefix: string;
  /** Whether motleyfs compacts etcd's history, which all programs that use this etcd share. */
  compact: boolean;
  /** Paths of PEM files. Without `ca`, the usual public authorities are trusted. */
  tls?: { ca?: string; cert?: string; key?: string };
}

export interface PostgresAddress {
  engine: 'postgres';
  url: string;
}

const FORMS = 'sqlite:/PATH, etcd://HOST:PORT[,HOST:PORT...][/PREFIX], etcds://... or postgres://USER@HOST/DATABASE';

/** Checks a store's URL without loading an engine or touching the store. */
export function parseStoreUrl(url: string): StoreAddress {
  if (url.startsWith('sqlite:')) return parseSqlite(url);
  if (/^etcds?:\/\//.test(url)) return parseEtcd(url);
  if (/^postgres(ql)?:\/\//.test(url)) return parsePostgres(url);
  throw invalidUrl(url, `write ${FORMS}`);
}

/** The URL without its password, fit for a message or a log. It hides too much rather than too little. */
export function redactStoreUrl(url: string): string {
  if (url.startsWith('sqlite:')) return url;
  const hideParameter = (text: string): string => text.replace(/(password\s*=).*/is, '$1***');
  const [, user, host] = /^((?:[a-z0-9+]+:\/+)?[^:]*:).*@(.*)$/is.exec(url) ?? [];
  if (user === undefined || host === undefined) return hideParameter(url);
  // The last @ may itself be part of a password parameter.
  return /password\s*=.*@/is.test(url) ? hideParameter(`${user}***`) : hideParameter(`${user}***@${host}`);
}

function invalidUrl(url: string, remedy: string): Error {
  return new Error(`"${redactStoreUrl(url)}" is not a store's URL; ${remedy}.`);
}

function parseSqlite(url: string): SqliteAddress {
  const path = url.replace(/^sqlite:(\/\/(?=\/))?/, '');
  if (!isAbsolute(path) || path.startsWith('//'))
    throw invalidUrl(url, 'give an absolute path, as in sqlite:/srv/meta.db');
  return { engine: 'sqlite', path };
}

function parseEtcd(url: string): EtcdAddress {
  const [, secure, hosts = '', path = '', query] = /^etcd(s?):\/\/([^/?]*)([^?]*)(?:\?(.*))?$/s.exec(url) ?? [];
  if (url.includes('@'))
    throw invalidUrl(url, 'log in to etcd with a certificate, as in etcds://HOST:PORT?cert=FILE&key=FILE');
  const endpoints = hosts.split(',');
  for (const endpoint of endpoints) {
    const port = Number(/^(?:[\w.-]+|\[[\da-f:.]+\]):(\d+)$/i.exec(endpoint)?.[1]);
    if (!(port >= 1 && port <= 65535)) throw invalidUrl(url, 'write each endpoint as HOST:PORT, with commas between');
  }
  // The prefix has only one level, so no store's keys can lie inside another's.
  const name = path.replace(/^\/|\/$/g, '') || 'motleyfs';
  if (!/^[\w.-]+$/.test(name))
    throw invalidUrl(url, 'make the prefix of letters, digits, dots, dashes and underscores');
  const { ca, cert, key, compact, ...unknown } = Object.fromEntries(new URLSearchParams(query));
  if (Object.keys(unknown).length > 0 || (compact ?? 'off') !== 'off') {
    throw invalidUrl(url, 'the parameters are ca=FILE, cert=FILE, key=FILE and compact=off');
  }
  if (!secure && (ca ?? cert ?? key) !== undefined) throw invalidUrl(url, 'write etcds:// to use certificates');
  if (Boolean(cert) !== Boolean(key)) throw invalidUrl(url, 'give cert and key together');
  const tls = secure ? { ca, cert, key } : undefined;
  return { engine: 'etcd', endpoints, prefix: `/${name}/`, compact: compact === undefined, tls };
}

function parsePostgres(url: string): PostgresAddress {
  // The driver would take part of such a password for a host or a database, and name it in its errors.
  if (/^\w+:\/\/[^/?#]*[/?#].*@/s.test(url))
    throw invalidUrl(url, 'percent-encode each / ? # and @ in names and passwords');
  return { engine: 'postgres', url };
}
