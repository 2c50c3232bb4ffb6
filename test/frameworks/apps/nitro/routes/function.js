import { defineCachedFunction, defineEventHandler } from '#imports';

const load = defineCachedFunction(() => `[nitro ${crypto.randomUUID()}]`, {
  name: 'function',
  maxAge: 3600,
});

export default defineEventHandler(() => load());
