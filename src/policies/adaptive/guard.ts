import type { Image } from '../../slots/image.ts';
import type { Fields } from './saved.ts';
import { factorOf } from './score.ts';

const ALLOWANCE = 0.002;
const CREDIT = 1;
const MAXDEBT = 1;
const SLACK = 4;
const SLACKN = 0.01;
const DSLACK = 4;
const DSLACKN = 0.01;
const RH = 0.5;
const RMIN = 0;

/** Keeps the score against LRU, and says when to evict as that would. */
export class Guard {
  #regret: number;
  #debt: number;
  #usualCost: number;

  constructor(saved?: Fields) {
    this.#regret = saved?.number('regret') ?? 0;
    this.#debt = saved?.number('debt') ?? 0;
    this.#usualCost = saved?.number('usualCost') ?? 0;
  }

  image(): Image {
    return { regret: this.#regret, debt: this.#debt, usualCost: this.#usualCost };
  }

  /** Notes a request that only LRU would have hit, or with a `sign` of -1 only this policy. */
  differ(sign: number, costScore: number): void {
    const cost = factorOf(costScore);
    this.#usualCost += (cost - this.#usualCost) / (this.#usualCost === 0 ? 1 : 64);
    const loss = (sign * cost) / this.#usualCost;
    this.#regret += loss;
    this.#debt += loss;
  }

  /** Lets `requests` pass. */
  pass(requests: number, entries: number): void {
    this.#regret /= 1 + requests / Math.max(RMIN, RH * entries);
    this.#debt = Math.min(
      Math.max(this.#debt - ALLOWANCE * requests, -CREDIT * (entries + 64)),
      MAXDEBT * (entries + 64),
    );
  }

  prefersLru(entries: number): boolean {
    return this.#regret > SLACK + SLACKN * entries || this.#debt > DSLACK + DSLACKN * entries;
  }
}
