import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';

export const MOTLEY = fileURLToPath(new URL('../../bin/motley.js', import.meta.url));

/**
 * Starts `motley ...args` and returns `{child, output, done}`. `output` holds `stdout` and `stderr` so far; `done`
 * resolves to `{status, signal, stdout, stderr}` once the command has ended and closed both.
 *
 * The options are `env` (added to this process's environment), `input` (for standard input), `prefix` (a command to run
 * it under, as an array), `timeoutMs` (after which it is killed), and those of `spawn`.
 */
export function startMotley(args, { env, input, prefix = [], timeoutMs = 120_000, ...options } = {}) {
  const [program, ...rest] = [...prefix, process.execPath, MOTLEY, ...args.map(String)];
  const environment = { ...process.env, ...env };
  const child = spawn(program, rest, { env: environment, timeout: timeoutMs, killSignal: 'SIGKILL', ...options });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name]?.setEncoding('utf8').on('data', (text) => (output[name] += text));
  child.stdin?.on('error', () => {
    // A command may exit without reading its input, and that is not a failure.
  });
  child.stdin?.end(input);
  const done = new Promise((resolve, reject) => {
    child.on('error', reject).on('close', (status, signal) => resolve({ status, signal, ...output }));
  });
  return { child, output, done };
}

/** Runs `motley ...args` and resolves to `{status, signal, stdout, stderr}`. It does not throw if the command fails. */
export function motley(args, options) {
  return startMotley(args, options).done;
}

/** Runs `motley ...args --json` and returns the value it printed. Throws with the command's error if it fails. */
export async function motleyJson(args, options) {
  const { status, signal, stdout, stderr } = await motley([...args, '--json'], options);
  if (status !== 0) throw new Error(`motley ${args.join(' ')} ended with ${signal ?? status}: ${stderr}`);
  return JSON.parse(stdout);
}
