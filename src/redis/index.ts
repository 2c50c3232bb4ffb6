export type { RedisClient } from './connection.ts';
export { withRedis, type RedisOptions } from './with-redis.ts';
