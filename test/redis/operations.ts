// What an operator does to a cluster.

import assert from 'node:assert/strict';
import { eventually } from '../support/eventually.ts';

/** The masters among `nodes`. */
export async function mastersOf(nodes) {
  const roles = await Promise.all(nodes.map((node) => node.info('role')));
  return nodes.filter((_, i) => roles[i] === 'master');
}

/** The slot of the key `name`, and the master that has it. */
export async function homeOf(nodes, name) {
  const slot = await nodes[0].send('CLUSTER', 'KEYSLOT', name);
  const ranges = await nodes[0].send('CLUSTER', 'SLOTS');
  const [, , [, port]] = ranges.find(([first, last]) => first <= slot && slot <= last);
  return { slot, master: nodes.find((node) => node.port === port) };
}

/** Begins to move the slot of the key `name` to another master, as `redis-cli --cluster reshard` does. */
export async function beginMove(nodes, name, choose = (others) => others[0]) {
  const { slot, master: from } = await homeOf(nodes, name);
  const masters = await mastersOf(nodes);
  const to = choose(masters.filter((node) => node !== from));
  await to.send('CLUSTER', 'SETSLOT', slot, 'IMPORTING', from.id);
  await from.send('CLUSTER', 'SETSLOT', slot, 'MIGRATING', to.id);
  const left = () => from.send('CLUSTER', 'GETKEYSINSLOT', slot, 1_000_000);
  const move = (names) =>
    from.send('MIGRATE', '127.0.0.1', to.port, '', 0, 60_000, 'KEYS', ...names);
  async function finish() {
    for (let names; (names = await left()).length > 0;) await move(names);
    for (const node of new Set([to, from, ...masters]))
      await node.send('CLUSTER', 'SETSLOT', slot, 'NODE', to.id);
  }
  return { from, left, move, finish };
}

/**
 * Stops a master's writes until its replica has them all, and returns that replica. Redis replicates
 * in the background, so a master that dies at any moment may take confirmed writes with it.
 */
export async function quiesce(nodes, master) {
  const ports = await Promise.all(nodes.map((node) => node.info('master_port')));
  const replica = nodes[ports.indexOf(String(master.port))];
  await master.send('CLIENT', 'PAUSE', 600_000, 'WRITE');
  const offset = Number(await master.info('master_repl_offset'));
  await eventually(async () =>
    assert.ok(Number(await replica.info('slave_repl_offset')) >= offset),
  );
  return replica;
}

/** Resolves once `replica` has taken its master's place. */
export function isPromoted(replica) {
  return eventually(async () => assert.equal(await replica.info('role'), 'master'));
}
