// Limits on the size of a simulation. Its running time grows with the requests, and with the seconds times the servers.

export const MAX_REQUESTS = 100_000_000;
export const MAX_SERVERS = 1000;
export const MIN_SECONDS = 60;
export const MAX_SECONDS = 7 * 86_400;
