// undici's cache interceptor over each store. The origin is a function, so that no socket's time
// hides the store's.
import { join } from 'node:path';
import { cacheStores, Dispatcher, interceptors } from 'undici';
import { makeDocument, seededRandom, shuffled } from '../data.mjs';
import { SUBJECT } from '../shared/stores.mjs';
import { inTurns } from './race.mjs';

const BODY = Buffer.from(JSON.stringify(makeDocument(1)));

const HEADERS = {
  'cache-control': 'public, max-age=3600',
  'content-type': 'application/json',
  'content-length': String(BODY.length),
  etag: '"1"',
};

class Origin extends Dispatcher {
  requests = 0;

  dispatch(_options, handler) {
    this.requests++;
    const controller = { aborted: false, paused: false, abort() {}, pause() {}, resume() {} };
    handler.onRequestStart(controller, {});
    handler.onResponseStart(controller, 200, { ...HEADERS }, 'OK');
    handler.onResponseData(controller, BODY);
    handler.onResponseEnd(controller, {});
    return true;
  }
}

function hostOf(store) {
  const origin = new Origin();
  const client = origin.compose(interceptors.cache({ store }));
  return { origin, client, stored: 0, close: () => store.close() };
}

export const STORES = {
  async [SUBJECT](directory) {
    const { UndiciStore } = await import('../../dist/undici.mjs');
    return hostOf(new UndiciStore(directory));
  },

  SqliteCacheStore: (directory) =>
    hostOf(new cacheStores.SqliteCacheStore({ location: join(directory, 'cache.sqlite') })),
};

async function request({ client }, id) {
  const options = { origin: 'https://shop.example', method: 'GET', path: `/orders/${id}` };
  const { body } = await client.request(options);
  if ((await body.bytes()).length !== BODY.length) throw new Error(`Order ${id} is wrong.`);
}

async function expectingRequests({ origin }, expected, work) {
  const before = origin.requests;
  const calls = await work();
  const made = origin.requests - before;
  if (made !== expected) throw new Error(`The origin had ${made} requests, not ${expected}.`);
  return calls;
}

/** The first fills the store. */
export const JOBS = {
  'undici: a miss that is stored': (host, entries) =>
    expectingRequests(host, entries, () => inTurns(entries, 1, () => request(host, host.stored++))),

  'undici: a hit'(host, entries) {
    const order = shuffled(Array(entries).keys(), seededRandom(1));
    return expectingRequests(host, 0, () =>
      inTurns(entries, 1, (call) => request(host, order[call])),
    );
  },
};
