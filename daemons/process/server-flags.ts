/** The flags that `motley mds` and `motley dataserver` share. */
export interface ServerFlags {
  id: string;
  host?: string;
  listen?: string;
  port?: number;
  metricsPort?: number;
  log?: string;
}

/** Returns a server's addresses. A flag overrides the server's entry in cluster.json, which overrides the default. */
export function addressOf(
  flags: ServerFlags,
  entry: Partial<ServerFlags> | undefined,
): { id: string; host: string; listen?: string; port: number; metricsPort?: number } {
  return {
    id: flags.id,
    host: flags.host ?? entry?.host ?? '127.0.0.1',
    listen: flags.listen ?? entry?.listen,
    port: flags.port ?? entry?.port ?? 0,
    metricsPort: flags.metricsPort ?? entry?.metricsPort,
  };
}
