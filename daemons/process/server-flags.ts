/** What `motley mds` and `motley dataserver` share. A flag overrides the server's entry in the configuration. */
export interface ServerFlags {
  id: string;
  host?: string;
  listen?: string;
  port?: number;
  metricsPort?: number;
  log?: string;
}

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
