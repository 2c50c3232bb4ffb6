import { defineCachedEventHandler } from '#imports';

export default defineCachedEventHandler(() => `[nitro ${crypto.randomUUID()}]`, {
  name: 'handler',
  maxAge: 3600,
});
