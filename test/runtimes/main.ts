// Runs the packed package on other runtimes, alone and beside this Node: `npm run check:runtimes [NAME...]`.
// Each gets only the permissions that the README names. It needs micromamba, for the releases of Node.

import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { installNode } from '../package/install-node.ts';
import { manifest, root } from '../package/manifest.ts';
import { createProject } from '../package/project.ts';
import { run } from '../package/run.ts';

const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'aof-runtimes-')));
const project = join(scratch, 'project');
const SELF = [process.execPath];

async function installFromNpm(name) {
  await run(project, 'npm', 'install', '--no-audit', '--no-fund', name);
  return join(project, 'node_modules/.bin', name);
}

const nodes = new Map();
async function nodeOf(version) {
  if (!nodes.has(version)) nodes.set(version, await installNode(scratch, version));
  return nodes.get(version);
}

/** The words that start each runtime. */
const RUNTIMES = {
  bun: async () => [await installFromNpm('bun')],
  deno: async () => [
    await installFromNpm('deno'),
    ...['run', '--allow-read', '--allow-write', '--allow-net', '--allow-sys=uid'],
  ],
  ...Object.fromEntries([22, 24, 25, 26].map((n) => [`node${n}`, async () => [await nodeOf(n)]])),
  'node26-permission': async () => [
    await nodeOf(26),
    ...[
      '--permission',
      '--allow-fs-read=*',
      `--allow-fs-write=${scratch}`,
      '--allow-net',
      '--no-warnings',
    ],
  ],
};

const newDirectory = () => mkdtempSync(join(scratch, 'd'));

async function play([program, ...words], ...args) {
  const { stdout, stderr } = await run(project, program, ...words, ...args);
  assert.equal(stderr, '');
  return stdout.trim();
}

/** `owner` keeps `next` out while it lives, if it is exclusive, and not once it is killed in a write. */
async function checkKill(owner, next, mode) {
  const directory = newDirectory();
  const [program, ...words] = owner;
  const options = { cwd: project, stdio: ['ignore', 'pipe', 'inherit'], detached: true };
  const child = spawn(program, [...words, 'roles.mjs', 'hang', directory, mode], options);
  const closed = once(child, 'close');
  try {
    assert.equal(
      String((await Promise.race([once(child.stdout, 'data'), closed]))[0]),
      'hanging\n',
    );
    assert.equal(
      await play(next, 'roles.mjs', 'start', directory, 'exclusive'),
      'ERR_CACHE_LOCKED',
    );
  } finally {
    // The whole group, since a runtime from npm may be started by a script.
    if (child.exitCode === null) process.kill(-child.pid, 'SIGKILL');
    await closed;
  }
  assert.equal(await play(next, 'roles.mjs', 'start', directory, mode), '2');
}

async function check(runtime) {
  // This job starts a process of its own, which takes more permissions than the cache does.
  const unconfined = runtime.includes('run') ? [runtime[0], 'run', '--allow-all'] : [runtime[0]];
  assert.equal(await play(unconfined, 'main.mjs', newDirectory()), 'recovered 100 entries');
  for (const mode of ['exclusive', 'shared']) {
    for (const [owner, next] of [
      [runtime, runtime],
      [runtime, SELF],
      [SELF, runtime],
    ])
      await checkKill(owner, next, mode);
  }
  const shared = [newDirectory(), 'shared'];
  const writers = [runtime, SELF, runtime, SELF].map((each) =>
    play(each, 'roles.mjs', 'count', ...shared),
  );
  assert.deepEqual(await Promise.all(writers), ['done', 'done', 'done', 'done']);
  assert.equal(await play(runtime, 'roles.mjs', 'report', ...shared), '2000,20');
}

const all = Object.keys(RUNTIMES);
const chosen = process.argv.length > 2 ? process.argv.slice(2) : all;
try {
  const unknown = chosen.filter((name) => !all.includes(name));
  if (unknown.length > 0)
    throw new Error(`No runtime ${unknown.join()}. There are: ${all.join()}.`);
  await run(root, 'npm', 'pack', '--pack-destination', scratch);
  await createProject(project, join(scratch, `${manifest.name}-${manifest.version}.tgz`));
  cpSync(join(root, 'test/runtimes/roles.mjs'), join(project, 'roles.mjs'));
  for (const name of chosen) {
    try {
      const runtime = await RUNTIMES[name]();
      await check(runtime);
      const [version] = /\d+\.\d+\.\d+/.exec((await run(project, runtime[0], '--version')).stdout);
      console.log(`ok      ${name}: ${version}, beside Node ${process.versions.node}`);
    } catch (error) {
      console.log(`FAILED  ${name}\n${error.stack}`);
      process.exitCode = 1;
    }
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
