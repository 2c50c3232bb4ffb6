const IDENTIFIER = /^[A-Za-z_$][\w$]*$/;
const UNPRINTABLE = /[\p{C}\p{Zl}\p{Zp}]/gu;
const MAX_TEXT_LENGTH = 80;
const STEPS_AT_EACH_END = 12;

/** Joins steps into a path such as `value.items[2]`, leaving out the middle of a long one. */
export function pathOf(steps: readonly string[]): string {
  if (steps.length <= 2 * STEPS_AT_EACH_END) return `value${steps.join('')}`;
  const head = steps.slice(0, STEPS_AT_EACH_END).join('');
  return `value${head} … ${steps.slice(-STEPS_AT_EACH_END).join('')}`;
}

/** The step from an object to one of its properties. */
export function propertyStep(key: string | symbol): string {
  if (typeof key === 'symbol') return `[Symbol(${printable(key.description ?? '')})]`;
  return key.length <= MAX_TEXT_LENGTH && IDENTIFIER.test(key)
    ? `.${key}`
    : `["${printable(key)}"]`;
}

/** The step from a `Map` to the value of its entry number `index`. */
export function entryStep(key: unknown, index: number): string {
  if (typeof key === 'string') return `.get("${printable(key)}")`;
  return typeof key === 'number' ? `.get(${key})` : `.values()[${index}]`;
}

/** Shortens and escapes a user's text, so that it cannot forge or garble a line of a log. */
export function printable(text: string): string {
  const short = text.length > MAX_TEXT_LENGTH ? `${text.slice(0, MAX_TEXT_LENGTH)}…` : text;
  return JSON.stringify(short)
    .slice(1, -1)
    .replace(UNPRINTABLE, (character) => `\\u{${(character.codePointAt(0) ?? 0).toString(16)}}`);
}
