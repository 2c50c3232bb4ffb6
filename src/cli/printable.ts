// Controls move the cursor, separators break lines, and direction marks reorder what is shown. A
// lone surrogate has no UTF-8 at all.
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Bidi_Control}\u2028\u2029]/gu;

/** With its figures, a name this long fits a terminal's line and a chart's title. */
const MAX_NAME_CHARACTERS = 56;

const SHORT_ESCAPES: Readonly<Partial<Record<string, string>>> = {
  '\n': '\\n',
  '\r': '\\r',
  '\t': '\\t',
};

/** `text` on one line, with control characters escaped as in JSON. JSON text keeps its meaning. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, escape);
}

/** Like {@link printable}, but line feeds and tabs stay. */
export function printableLines(text: string): string {
  return text.replace(/[^\n\t]+/g, printable);
}

/** Like {@link printable}, for a name that has to share a line: an ellipsis ends a long one. */
export function shortened(name: string): string {
  const characters = Array.from(printable(name));
  if (characters.length <= MAX_NAME_CHARACTERS) return characters.join('');
  return `${characters.slice(0, MAX_NAME_CHARACTERS).join('')}…`;
}

function escape(character: string): string {
  return SHORT_ESCAPES[character] ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}
