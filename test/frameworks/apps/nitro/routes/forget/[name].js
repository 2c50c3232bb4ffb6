import { defineEventHandler, getRouterParam, useStorage } from '#imports';

export default defineEventHandler(async (event) => {
  const storage = useStorage('cache');
  const part = `:${getRouterParam(event, 'name')}:`;
  const keys = (await storage.getKeys()).filter((key) => key.includes(part));
  await Promise.all(keys.map((key) => storage.removeItem(key)));
  return String(keys.length);
});
