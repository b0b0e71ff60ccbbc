// Usage: CLUSTER JOB DIRECTORY. A client that connects with the library, and starts a job when its input ends. It stops
// itself while it has leases and delayed changes. Once it is continued, it finishes the job and prints the outcome.
import { text } from 'node:stream/consumers';
import { connect } from '../../../dist/client-fuse/library/index.js';
import { errorOf } from '../../support/data.js';

const [cluster, job, dir] = process.argv.slice(2);
const fs = await connect(cluster);
const freeze = () => process.kill(process.pid, 'SIGSTOP');

const JOBS = {
  async read() {
    await fs.readFile(`${dir}/file`);
    freeze();
    return fs.readFile(`${dir}/file`, 'utf8');
  },

  async append() {
    const file = await fs.open(`${dir}/file`, 'a');
    for (let index = 0; index < 10; index++) await file.write(`frozen ${index}\n`);
    freeze();
    return errorOf(file.close());
  },
};

await text(process.stdin);
process.stdout.write(await JOBS[job]());
await fs.close();
