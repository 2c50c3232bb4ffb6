let drawn = 0;

/** 32 bits that nobody can predict. node:crypto takes milliseconds to load, so it waits until now. */
export function secretBits(): number {
  return process.getBuiltinModule('node:crypto').randomInt(2 ** 32);
}

/** 32 bits that nobody else will draw, even where a test has fixed `Math.random`. */
export function distinctBits(): number {
  const nanoseconds = (process.uptime() * 1e9) % 2 ** 32;
  const own = Math.imul(process.pid, 0x9e3779b1) + Math.imul(++drawn, 0x85ebca6b);
  return ((Math.random() * 2 ** 32) ^ nanoseconds ^ own) >>> 0;
}
