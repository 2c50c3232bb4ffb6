import { edition } from './edition.js';

/** Text that shows which code made it, and differs at each call unless it is given an `id`. */
export const token = (id = crypto.randomUUID()) => `[${edition} ${id}]`;
