import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { HOST } from './server.ts';

const NEXT = 'node_modules/.bin/next';

/** What Next or Node prints when a handler goes wrong. */
const COMPLAINT = /ERR_CACHE|CacheError|Failed to update prerender cache|Module not found|⨯/;

const post = (server, body) =>
  server.text('/revalidate', { method: 'POST', body: JSON.stringify(body) });

/** The ways to revalidate: each gives a function of a server. */
export const by = {
  tag: (tag, profile) => (server) => post(server, { tag, profile }),
  path: (path) => (server) => post(server, { path }),
  regeneration: (path) => (server) => server.text(`/api/regenerate?path=${path}`),
  /** A server action, submitted as a browser without scripts would. */
  action: (tag) => async (server) => {
    const body = new FormData();
    body.set(/\$ACTION_ID_\w+/.exec(await server.text('/form'))[0], '');
    body.set('tag', tag);
    await server.text('/form', { method: 'POST', body });
  },
};

/** Installs Next and `others` in `app`, with the files of a folder in apps/, and gives its commands. */
export async function installNext(app, major, folder, ...others) {
  app.copy('next');
  app.copy(folder);
  await app.install([`next@${major}`, 'react', 'react-dom', ...others]);
  app.env.ORIGIN = await startOrigin();
  const serve = (command) => app.serve(/Ready in/, NEXT, command, '--hostname', HOST);
  const edit = (edition) => app.write({ 'edition.js': `export const edition = '${edition}';` });
  edit('first');
  return {
    edit,
    dev: () => serve('dev'),
    start: () => serve('start'),
    build: async () => assert.doesNotMatch(await app.run(NEXT, 'build'), COMPLAINT),
    expectNoComplaint: () =>
      app.servers.forEach(({ output }) => assert.doesNotMatch(output, COMPLAINT)),
  };
}

/** A server for the app to fetch from, whose every answer is new. */
async function startOrigin() {
  const server = createServer((_, response) => response.end(crypto.randomUUID()));
  await once(server.listen(0, HOST).unref(), 'listening');
  return `http://${HOST}:${server.address().port}`;
}
