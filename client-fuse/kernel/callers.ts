// What /proc says of the thread behind a request. Nothing is known of one that has no number in our namespace.
import { readFileSync } from 'node:fs';

const SIGKILL_BIT = 1n << 8n;
const PF_KTHREAD = 0x200000;

function procFile(pid: number, name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'latin1');
  } catch {
    // It has no number here, has ended, or is hidden from us.
    return '';
  }
}

/** Any signal that ends a process shows as a pending SIGKILL in each of its threads. */
export function isBeingKilled(pid: number): boolean {
  const pending = /^SigPnd:\s*(\w+)/m.exec(procFile(pid, 'status'))?.[1] ?? '0';
  return (BigInt(`0x${pending}`) & SIGKILL_BIT) !== 0n;
}

/** Such as one of the NFS server, which opens files by handle, and does not try again after ESTALE. */
export function isKernelThread(pid: number): boolean {
  const stat = procFile(pid, 'stat');
  return (Number(stat.slice(stat.lastIndexOf(')') + 2).split(' ')[6]) & PF_KTHREAD) !== 0;
}
