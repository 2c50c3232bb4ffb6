import { readFileSync } from 'node:fs';

const manual = readFileSync(new URL('../../docs/redis.md', import.meta.url), 'utf8');
const rulesAt = (pattern) => pattern.exec(manual)[1].trim().split(/\s+/);
const server = rulesAt(/ACL SETUSER app on >\S+ ([^`]+)```/);

/** The permissions that the manual says are enough for the prefix `pages`. */
export const DOCUMENTED_ACL = { server, cluster: [...server, ...rulesAt(/also needs `([^`]+)`/)] };
