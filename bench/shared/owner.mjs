// Owns the shared cache in a directory until it is killed, or its parent goes.
import { openShared } from '../../dist/multiprocess.mjs';

const [directory, maxEntries] = process.argv.slice(2);
await openShared(directory, { maxEntries: Number(maxEntries) });
// The listener also keeps this process alive, which an idle cache does not.
process.on('disconnect', () => process.exit());
process.send('ready');
