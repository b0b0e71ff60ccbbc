import { execFile } from 'node:child_process';
import { readConfig } from '../../wire/config.js';
import type { Member } from '../../wire/model/view.js';

const DEFAULT_TIMEOUT_SECONDS = 60;
/** An error message quotes this many characters from the end of the hook's standard error. */
const STDERR_TAIL_LENGTH = 200;

/** The administrator's commands that suspend and wake a metadata server's machine. */
export interface Hooks {
  /** How long a hook may run, and how long a woken server may then take to join. */
  timeoutMs(): number;
  /** Resolves at once if the administrator has given no such hook. */
  run(hook: 'suspend' | 'wake', member: Member): Promise<void>;
}

/** Hooks come from this machine's own configuration and never over the wire, so no client can have a server run one. */
export function loadHooks(clusterDir: string): Hooks {
  const timeoutMs = (): number => 1000 * (readConfig(clusterDir).hooks?.timeoutSeconds ?? DEFAULT_TIMEOUT_SECONDS);
  return {
    timeoutMs,
    run: (hook, { id, host }) =>
      new Promise((resolve, reject) => {
        const words = readConfig(clusterDir).hooks?.[hook] ?? [];
        const [program, ...args] = words.map((word) =>
          word.replace(/\{id\}|\{host\}/g, (name) => (name === '{id}' ? id : host)),
        );
        if (program === undefined) return resolve();
        const env = { ...process.env, MOTLEY_SERVER: id, MOTLEY_HOST: host };
        execFile(
          program,
          args,
          { env, timeout: Math.ceil(timeoutMs()), killSignal: 'SIGKILL' },
          (error, _stdout, stderr) => {
            if (!error) return resolve();
            const outcome = error.killed ? 'ran out of time' : `failed (${error.code ?? error.signal})`;
            reject(new Error(`the ${hook} hook ${outcome} ${stderr.trim().slice(-STDERR_TAIL_LENGTH)}`.trim()));
          },
        );
      }),
  };
}
