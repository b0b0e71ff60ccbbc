// A client that rewrites a file with its own contents, prints "holding", and keeps the file open until its input ends.
import { text } from 'node:stream/consumers';
import { connect } from '../../dist/client-fuse/library/index.js';

const [dir, path] = process.argv.slice(2);
const fs = await connect(dir);
const bytes = await fs.readFile(path);
const file = await fs.open(path, 'r+');
await file.write(bytes, 0, bytes.length, 0);
await file.sync();
console.log('holding');
await text(process.stdin);
// The close fails if the client's lease has expired, which some tests bring about on purpose.
await fs.close().catch((error) => console.error(error.message));
