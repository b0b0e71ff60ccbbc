import { once } from 'node:events';
import { createServer } from 'node:http';
import { isIPv6, type AddressInfo } from 'node:net';
import { codeOf } from '../../base/errno.js';

/** A Prometheus metric. It is a counter if its name ends in `_total`, and a gauge otherwise. */
export type Metric = [
  name: string,
  help: string,
  value: number | { label: string; values: Iterable<readonly [string, number]> },
];

/**
 * The library is loaded at the first scrape, so that a process that is never scraped does not spend time or memory on
 * it.
 */
async function render(metrics: readonly Metric[]): Promise<{ type: string; text: string }> {
  const { Registry, Counter, Gauge } = await import('prom-client');
  const { user, system } = process.cpuUsage();
  const registry = new Registry();
  const all: Metric[] = [
    ...metrics.map(([name, ...rest]): Metric => [`motley_${name}`, ...rest]),
    ['process_cpu_seconds_total', 'Processor time, user and system.', (user + system) / 1e6],
    ['process_resident_memory_bytes', 'Resident memory.', process.memoryUsage.rss()],
    ['process_start_time_seconds', 'When the process started, since the epoch.', performance.timeOrigin / 1000],
  ];
  for (const [name, help, value] of all) {
    const options = { name, help, registers: [registry], labelNames: typeof value === 'number' ? [] : [value.label] };
    const metric = name.endsWith('_total') ? new Counter(options) : new Gauge(options);
    if (typeof value === 'number') metric.inc(value);
    else for (const [label, amount] of value.values) metric.inc({ [value.label]: label }, amount);
  }
  return { type: registry.contentType, text: await registry.metrics() };
}

/**
 * Serves `/metrics` for Prometheus, and returns its URL. Without a `port` it ignores `host`, and listens on any free
 * port of the loopback address.
 */
export async function serveMetrics(
  host: string,
  port: number | undefined,
  collect: () => Metric[] | Promise<Metric[]>,
): Promise<string> {
  if (port === undefined) host = '127.0.0.1';
  const server = createServer((request, response) => {
    if (request.url !== '/metrics') {
      response.writeHead(404).end();
      return;
    }
    Promise.resolve()
      .then(collect)
      .then(render)
      .then(
        ({ type, text }) => response.writeHead(200, { 'content-type': type }).end(text),
        () => {
          // The status shows up in Prometheus as a failed scrape. The service itself must keep running.
          response.writeHead(500).end();
        },
      );
  });
  await once(server.listen(port ?? 0, host).unref(), 'listening').catch((cause: unknown) => {
    throw new Error(`cannot serve metrics on ${host}:${port} (${codeOf(cause)}); choose another port`, { cause });
  });
  const bound = server.address() as AddressInfo;
  return `http://${isIPv6(host) ? `[${host}]` : host}:${bound.port}/metrics`;
}
