import assert from 'node:assert/strict';
import { cpSync, existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { eventually } from '../support/eventually.ts';
import { by, installNext } from './next-app.ts';
import { checkKills, checkSharing, tokenAt, tokensAt } from './revalidation.ts';
import { HOST } from './server.ts';
import { filesUnder } from './snippets.ts';

const tagged = (path, tag) => ({ path, ways: [by.tag(tag), by.path(path), by.action(tag)], tag });

const DATA = tagged('/data', 'data');
const TAGGED = [tagged('/built', 'built'), tagged('/posts/1', 'post'), DATA];
const CLASSIC = [
  ...TAGGED,
  { path: '/feed', ways: [by.path('/feed')] },
  { path: '/legacy', ways: [by.regeneration('/legacy')] },
];

const HMR_COOKIE = '__next_hmr_refresh_hash__';

const idOf = (token) => token.split(' ')[1];

/** Pages, route handlers and data, with the one line of config. */
export async function checkNext(app, major) {
  const next = await installNext(app, major, 'next-classic');
  app.write(filesUnder('next.md', 'Next'));

  let server = await next.dev();
  const { before, after } = await reload(next, server);
  assert.equal(idOf(after), idOf(before), 'A reload lost the data.');
  await (await checkKills(server, next.dev, [DATA])).kill();

  server = await checkProduction(next, major, CLASSIC, ['/built', '/feed', '/legacy']);
  assert.equal(await server.text('/edge'), 'edge');
  const data = await tokenAt(server, DATA.path);
  server = await rebuild(next, server, CLASSIC);
  assert.equal(idOf(await tokenAt(server, DATA.path)), idOf(data), 'A build lost the data.');
  await checkEviction(app, server, CLASSIC);
  next.expectNoComplaint();
}

/** Both handlers, in builds that all have one id. */
export async function checkUseCache(app, major) {
  const next = await installNext(app, major, 'next-use-cache');
  const { 'next.config.js': config } = filesUnder('next.md', `\`'use cache'\` in Next ${major}`);
  const names = ['cacheLife', 'cacheTag'].map((name) =>
    major < 16 ? `unstable_${name} as ${name}` : name,
  );
  app.write({
    'next.config.js': `${config}module.exports.generateBuildId = () => 'same';`,
    'directives.js': `export { ${names.join()} } from 'next/cache';`,
  });

  let server = await next.dev();
  await reload(next, server);
  await checkSharing(server, server, [DATA]);
  await server.kill();

  server = await checkProduction(next, major, TAGGED, ['/built']);
  server = await rebuild(next, server, TAGGED);
  await checkEviction(app, server, TAGGED);
  next.expectNoComplaint();
}

/** A directory of the user's, and a standalone build that is copied afresh, far from node_modules. */
export async function checkStandalone(app) {
  const next = await installNext(app, 16, 'next-classic');
  const files = filesUnder('next.md', 'Options');
  files['next.config.js'] += `module.exports.output = 'standalone';`;
  app.write(files);
  Object.assign(app.env, { CACHE_DIRECTORY: `${app.directory}-cache`, HOSTNAME: HOST });
  await next.build();
  const copy = `${app.directory}-copy`;
  function deploy() {
    rmSync(copy, { recursive: true, force: true });
    cpSync(join(app.directory, '.next/standalone'), copy, { recursive: true });
    return app.serve(/Ready in/, 'node', join(copy, 'server.js'));
  }
  await checkKills(await deploy(), deploy, CLASSIC);
  assert.ok(existsSync(join(app.env.CACHE_DIRECTORY, 'tags')));
  next.expectNoComplaint();
}

/** Two servers that share nothing but Redis. */
export async function checkFleet(app) {
  const { startRedis } = await import('../redis/servers.ts');
  const next = await installNext(app, 16, 'next-classic', 'redis');
  app.write({ ...filesUnder('next.md', 'Options'), ...filesUnder('next.md', 'Several machines') });
  for (const edge of ['middleware.js', 'app/edge'])
    rmSync(join(app.directory, edge), { recursive: true });
  const redis = await startRedis();
  try {
    app.env.REDIS_URL = `redis://${HOST}:${redis.port}`;
    await next.build();
    const [one, other] = [await next.start(), await next.start()];
    for (const { path, ways } of CLASSIC) {
      const old = await tokenAt(other, path);
      await ways[0](one);
      await eventually(async () => assert.notEqual(await tokenAt(other, path), old));
      await eventually(async () =>
        assert.equal(await tokenAt(one, path), await tokenAt(other, path)),
      );
    }
    await other.kill();
    await checkKills(one, next.start, CLASSIC);
    next.expectNoComplaint();
  } finally {
    await redis.stop();
  }
}

/** Changes the code under a dev server. Gives the token of the data on either side of that. */
async function reload(next, server) {
  const before = await tokenAt(server, DATA.path);
  assert.equal(await tokenAt(server, DATA.path), before, 'The dev server does not cache.');
  next.edit('second');
  // Next 15 learns of an edit from the browser, which sends a new cookie after each.
  const read = () =>
    tokenAt(server, DATA.path, { headers: { cookie: `${HMR_COOKIE}=${crypto.randomUUID()}` } });
  await eventually(async () => assert.match(await read(), /second/));
  return { before, after: await read() };
}

/** A build, two servers and two kills. Gives the server that is left. */
async function checkProduction(next, major, subjects, prerendered) {
  await next.build();
  const [one, other] = [await next.start(), await next.start()];
  for (const path of prerendered) await expectHit(one, path);
  await checkSharing(one, other, subjects);
  if (major >= 16) for (const subject of TAGGED) await checkStaleness(one, other, subject);
  await other.kill();
  const server = await checkKills(one, next.start, subjects);
  await server.kill();
  const last = await next.start();
  // Next would presume a second, for a page that another process has rendered.
  assert.match((await expectHit(last, '/posts/1')).get('cache-control'), /s-maxage=3600\b/);
  return last;
}

async function expectHit(server, path) {
  const { headers } = await server.request(path);
  assert.equal(headers.get('x-nextjs-cache'), 'HIT', `${path} is no hit.`);
  return headers;
}

/** After a revalidation with a profile, the old value is served while the new one is made. */
async function checkStaleness(one, other, { path, tag }) {
  const old = await tokenAt(other, path);
  await by.tag(tag, 'max')(one);
  assert.equal(await tokenAt(other, path), old, `${path} was not served stale.`);
  await eventually(async () => assert.notEqual(await tokenAt(other, path), old));
  await eventually(async () => assert.equal(await tokenAt(one, path), await tokenAt(other, path)));
}

/** A new build serves nothing that the last one's code made. Gives a server of it. */
async function rebuild(next, server, subjects) {
  await server.kill();
  next.edit('third');
  await next.build();
  server = await next.start();
  await expectHit(server, '/built');
  for (const token of Object.values(await tokensAt(server, subjects))) assert.match(token, /third/);
  return server;
}

/** With every entry gone, the build's own pages stay revalidated. */
async function checkEviction(app, server, subjects) {
  const before = await tokensAt(server, subjects);
  for (const { ways } of subjects) await ways[0](server);
  const renewed = await tokensAt(server, subjects);
  const clear = `require('aof-cache').Cache.openSync('.next/cache/aof-cache', { shared: true }).clear()`;
  await app.run('node', '--eval', clear);
  for (const [path, token] of Object.entries(await tokensAt(server, subjects))) {
    assert.notEqual(token, renewed[path], `${path} was not evicted.`);
    assert.notEqual(token, before[path], `Eviction brought ${path} back.`);
  }
}
