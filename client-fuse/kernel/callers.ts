// What /proc says about the thread that has made a request. For a thread that /proc does not show, both answers are no.
import { readFileSync } from 'node:fs';

/** Signal 9 in a mask of signals, whose lowest bit is signal 1. */
const SIGKILL_BIT = 1n << 8n;
/** The flag of a kernel thread, from linux/sched.h. */
const PF_KTHREAD = 0x200000;
/** The index of `flags` among the fields of /proc/PID/stat that follow the command's name. */
const STAT_FLAGS_INDEX = 6;

function readProcFile(pid: number, name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'latin1');
  } catch {
    // The thread is outside our PID namespace, has exited, or is hidden from us.
    return '';
  }
}

/** Any signal that terminates a process shows as a pending SIGKILL in each of its threads. */
export function isBeingKilled(pid: number): boolean {
  const pending = /^SigPnd:\s*(\w+)/m.exec(readProcFile(pid, 'status'))?.[1];
  return pending !== undefined && (BigInt(`0x${pending}`) & SIGKILL_BIT) !== 0n;
}

/** A kernel thread, such as one of the NFS server, opens files by handle, and does not retry after ESTALE. */
export function isKernelThread(pid: number): boolean {
  const stat = readProcFile(pid, 'stat');
  // The command's name is in parentheses, and may itself contain spaces and parentheses.
  const flags = stat.slice(stat.lastIndexOf(')') + 2).split(' ')[STAT_FLAGS_INDEX];
  return flags !== undefined && (Number(flags) & PF_KTHREAD) !== 0;
}
