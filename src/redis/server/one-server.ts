import { unavailable } from './failures.ts';

const MAX_ATTEMPTS = 4;

/** Takes the server that a reply names, and says whether it has given all of this attempt's replies. */
export type ServerCheck = (server: unknown) => boolean;

/**
 * Does work of several calls, and starts it again if the server has changed on the way, at which
 * `attempt` should return. The cursor of a scan means nothing to another server, and one that has
 * taken over may lack the removals so far.
 */
export async function onOneServer(
  attempt: (isSameServer: ServerCheck) => Promise<void>,
): Promise<void> {
  for (let attempts = 0; attempts < MAX_ATTEMPTS; attempts++) {
    const servers = new Set<string>();
    await attempt((server) => servers.add(String(server)).size === 1);
    if (servers.size <= 1) return;
  }
  throw unavailable(new Error(`the shard has changed its server ${MAX_ATTEMPTS} times`));
}
