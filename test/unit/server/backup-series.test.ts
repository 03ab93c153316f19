import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isDue, nameOf, obsolete, parseName } from '../../../lib/backup/series.ts';
import { DAY, HOUR, MINUTE } from '../../../lib/values/time.ts';

const START = Date.UTC(2026, 5, 1, 12);
const YEARS = 4 * 365 * DAY;

/** What a server does with its folder, looking once an hour. */
class Folder {
  series = [];
  #made = 0;
  now = START;

  constructor(kept) {
    this.kept = kept;
  }

  /** `offset` is how wrong the clock is, and `doubted` how much of that is not yet believed. */
  pass(hours, offset = 0, doubted = Math.max(offset, 0)) {
    for (let hour = 0; hour < hours; hour++, this.now += HOUR) {
      const time = this.now + offset;
      if (isDue(this.series, time)) this.series.push({ number: ++this.#made, time });
      const gone = obsolete(this.series, this.kept, time - doubted);
      this.series = this.series.filter((backup) => !gone.includes(backup));
    }
    return this.series.map(({ number }) => number);
  }
}

test('a name gives back what it was made from', () =>
  fc.assert(
    fc.property(fc.nat(), fc.nat(200 * 365 * 24 * 60), (number, minutes) => {
      const daily = { networkId: '0123abcd', server: 'a-2', number, time: minutes * MINUTE };
      expect(parseName(nameOf(daily))).toEqual(daily);
    }),
  ));

test('one is made a day, and the latest are kept', () => {
  expect(new Folder(7).pass(10 * 24)).toEqual([4, 5, 6, 7, 8, 9, 10]);
  expect(new Folder(1).pass(10 * 24)).toEqual([10]);
});

test('short jumps of the clock by years, either way, delete nothing, and the series then goes on as before', () =>
  fc.assert(
    fc.property(fc.array(fc.integer({ min: -9, max: 9 }), { minLength: 1, maxLength: 12 }), (jumps) => {
      const folder = new Folder(7);
      const before = folder.pass(9 * 24 + 1);
      for (const years of jumps) {
        expect(folder.pass(1, years * 365 * DAY)).toEqual(expect.arrayContaining(before));
      }
      expect(folder.pass(1)).toEqual(expect.arrayContaining(before));
      folder.pass(8 * 24);
      expect(folder.series.map(({ time }) => Math.floor((folder.now - time) / DAY))).toEqual([
        6, 5, 4, 3, 2, 1, 0,
      ]);
    }),
  ));

test.each([YEARS, -YEARS])(
  'a clock that stays wrong by %i ms still gets daily backups, and a bounded number',
  (offset) => {
    const folder = new Folder(3);
    folder.pass(3 * 24);
    expect(folder.pass(20 * 24, offset).slice(-3)).toEqual([21, 22, 23]);
    expect(folder.series.length).toBeLessThanOrEqual(6);
  },
);
