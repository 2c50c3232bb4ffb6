import { token } from '../../token.js';

export async function GET() {
  const options = { cache: 'force-cache', next: { tags: ['data'] } };
  return new Response(token(await (await fetch(process.env.ORIGIN, options)).text()));
}
