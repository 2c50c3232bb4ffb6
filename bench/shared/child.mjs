/**
 * Once `ready` resolves, calls `work` with a function that kills `child` and waits for its end.
 * However the work ends, the child does not outlive it.
 */
export async function withChild(child, ready, work) {
  const ended = new Promise((resolve) => child.on('error', resolve).on('exit', resolve));
  const kill = () => {
    child.kill('SIGKILL');
    return ended;
  };
  try {
    const started = await Promise.race([ready.then(() => true), ended.then(() => false)]);
    if (!started) throw new Error(`${child.spawnargs.join(' ')} ended before it was ready.`);
    return await work(kill);
  } finally {
    await kill();
  }
}
