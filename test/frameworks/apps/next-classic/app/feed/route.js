import { token } from '../../token.js';

export const dynamic = 'force-static';

export const GET = () => new Response(token());
