import { unstable_cache } from 'next/cache';
import { token } from '../../token.js';

const load = unstable_cache(async () => crypto.randomUUID(), ['built'], { tags: ['built'] });

export default async function Built() {
  return <p>{token(await load())}</p>;
}
