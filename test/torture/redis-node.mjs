// One node of a fleet. It makes the calls that its parent sends, and says how each ended.

import { Cache } from '../../src/index.ts';
import { withRedis } from '../../src/redis/index.ts';
import { connect } from '../redis/libraries.ts';

const { ports, library, directory, cache, options, release } = JSON.parse(process.argv[2]);
const parts = release
  ? { ...(await import(`${release}/index.mjs`)), ...(await import(`${release}/redis.mjs`)) }
  : { Cache, withRedis };

const local = await parts.Cache.open(directory, cache);
const tier = await parts.withRedis(local, await connect({ ports }, library), options);

process.on('disconnect', () => process.exit());
process.on('message', ({ id, method, key, value, tag }) => {
  const write = { tags: [tag], ttl: '1h' };
  const args = {
    set: [key, value, write],
    fetch: [key, () => value, write],
    deleteWhere: [{ tag }],
  };
  const hits = local.stats().hits;
  const call = tier[method](...(args[method] ?? [key]));
  const isLocal = local.stats().hits > hits;
  call.then(
    (result) => process.send({ id, result, isLocal }),
    ({ code, stack }) => process.send({ id, code: code ?? stack }),
  );
});
process.send('ready');
