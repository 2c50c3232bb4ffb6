import { cacheLife, cacheTag } from './directives.js';
import { token } from './token.js';

export async function load(tag, ...details) {
  'use cache';
  cacheLife('hours');
  cacheTag(tag, ...details);
  return token();
}
