export type { IoredisClient, RedisClient } from './clients/recognise.ts';
export type { RedisOptions } from './options.ts';
export { withRedis } from './with-redis.ts';
