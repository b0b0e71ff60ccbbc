// A client that writes a file over with what it holds, says so, and keeps it open until its input ends.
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
// Its lease may have ended, and then the close fails.
await fs.close().catch((error) => console.error(error.message));
